from bucklex.cli import main

main()
