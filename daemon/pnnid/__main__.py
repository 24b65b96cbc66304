from pnnid.main import main

raise SystemExit(main())
