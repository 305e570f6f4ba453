"""How long the README's commands take, start-up included, once the vehicle is in the cache."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.timing import command_cost, print_table

ROUNDS = 5
DRIVE = Path(__file__).resolve().parents[1] / "test" / "reference" / "semi" / "drive.csv"
DOCK = "--map", "yard", "--start", "0", "0", "0", "--goal", "12", "-30", "1.5708"


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        semi = "--vehicle", "semi", "--out", out
        commands = ("--help",), ("replay", str(DRIVE), *semi), ("plan", *DOCK, *semi)
        rounds = [[command_cost(*command) for command in commands] for _ in range(ROUNDS + 1)]
    rows = []
    for command, *costs in zip(commands, *rounds[1:], strict=True):  # the first fills the cache
        seconds, megabytes = map(median, zip(*costs, strict=True))
        rows.append((command[0], f"{seconds:.2f} s", f"{megabytes:.0f} MB"))
    print_table(["Command", "CPU time", "Peak memory"], rows)


if __name__ == "__main__":
    main()
