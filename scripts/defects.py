"""Follow the first advice on each of thirty problems with one known defect.

python scripts/defects.py
"""

from collections.abc import Iterator

from tests.support.defects import cases, follow
from tests.support.tables import table


def main() -> None:
    def rows() -> Iterator[list[str]]:
        for kind, *case in cases():
            before, remedy, promised, after = follow(*case)  # type: ignore[arg-type]
            yield [kind, str(case[0]), f"{before:.4f}", remedy, f"{promised:.4f}", f"{after:.4f}"]

    for line in table(["Defect", "Model", "Bound", "Advice", "Promised", "Reached"], rows()):
        print(line, flush=True)


if __name__ == "__main__":
    main()
