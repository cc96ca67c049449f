"""`python -m controller.cli` is `m3`, for where the scripts' folder is not on the path."""

from controller.cli.main import main

if __name__ == "__main__":
    main()
