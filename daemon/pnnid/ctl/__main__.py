from pnnid.ctl.main import main

raise SystemExit(main())
