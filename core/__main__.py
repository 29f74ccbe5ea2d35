from fleetform.cli import main

main()
