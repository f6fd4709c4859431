"""`python -m abcsmc`."""

from abcsmc.cli.main import main

main()
