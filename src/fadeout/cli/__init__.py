"""The command line. It reads options, calls a question, and writes the answer; it solves nothing itself.

Start at `commands`.
"""


def main() -> None:
    from fadeout.cli.commands import main

    main()
