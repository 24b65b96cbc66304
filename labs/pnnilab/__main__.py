from pnnilab.cli.main import main

raise SystemExit(main())
