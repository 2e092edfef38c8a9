from wayside.cli import main

main(prog_name="wayside")
