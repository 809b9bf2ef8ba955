from gcmc_opt.cli import main

main()
