"""`python -m jaxcredit` is the command line."""

from jaxcredit.cli.main import main

main()
