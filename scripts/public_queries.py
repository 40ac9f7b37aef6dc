"""`check` against PRISM on every property file of a DTMC or an MDP under some folders.

python scripts/public_queries.py FOLDER...

Give it PRISM's prism-examples, and the models of its benchmark suite. Each file is asked of the
smallest model beside it on which most of its queries have a meaning.
"""

import math
import re
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import fba
from fba.explicit.queries.syntax import statements
from fba.explicit.tools.prism import find_prism

KINDS = {"dtmcs", "mdps", "imdps"}
CONSTANTS = {"fast": "0.5", "err": "0.1", "reset": "true", "bias1": "0.01", "delay": "3", "x": "4"}
CONSTANTS |= {
    "delta": "0.1",
    "N": "16",
    "TRANS_TIME_MAX": "10",
    "CrowdSize": "5",
    "bound": "12",
    "L": "4",
}
CONSTANTS |= {"DEADLINE": "60", "deadline": "60", "K": "4", "k": "1"}  # and any other is 2
BY_FOLDER = {"egl": {"N": "3", "L": "2"}, "firewire_dl": {"deadline": "200"}}
BY_FOLDER |= {"firewire_impl_dl": {"deadline": "200"}, "zeroconf_dl": {"deadline": "10", "K": "1"}}
OPTIONS = fba.CheckerOptions(timeout=120)


def constants_of(model: Path, text: str) -> dict[str, str]:
    both = re.sub("//.*", "", model.read_text(errors="replace") + "\n" + text)
    given = CONSTANTS | BY_FOLDER.get(model.parent.name, {})
    return {name: given.get(name, "2") for name in re.findall(r"const\s[\w\s]*?(\w+)\s*;", both)}


def ours(file: Path, text: str) -> tuple[Path, fba.Check] | None:
    def size(model: Path) -> tuple[list[int], int]:
        return [int(n) for n in re.findall("[0-9]+", model.stem)][:1], model.stat().st_size

    models = sorted(
        (m for m in file.parent.iterdir() if m.suffix in (".pm", ".nm", ".prism")), key=size
    )
    models.sort(
        key=lambda model: (
            re.sub("[0-9]", "", model.stem) != re.sub("[0-9]", "", file.stem)
            and model.stem != file.stem
        )
    )
    models.sort(key=lambda model: model.stem != file.stem)
    found = []
    for model in models[:4]:
        try:
            found.append(
                (
                    model,
                    fba.check(model, text, constants=constants_of(model, text), checker=OPTIONS),
                )
            )
        except fba.FbaError as error:
            print(f"  {model.name}: {error}"[:200])
            continue
        if not any(a.error and "the model has no" in a.error for a in found[-1][1].results):
            return found[-1]
    return min(found, key=lambda each: sum(bool(a.error) for a in each[1].results), default=None)


def prisms(model: Path, text: str, queries: list[str]) -> list[str]:
    declared = [s for s in statements(text) if re.match(r"(const|formula|label)\b", s)]
    constants = ",".join(f"{name}={value}" for name, value in constants_of(model, text).items())
    with tempfile.NamedTemporaryFile("w", suffix=".props") as file:
        print(*declared, *queries, sep=";\n", file=file, flush=True)
        command = [str(find_prism(OPTIONS)), str(model), file.name, "-epsilon", "1e-12"]
        command += ["-maxiters", "10000000", *(["-const", constants] if constants else [])]
        output = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return re.findall(r"(?m)^(?:Result: (\S+)|Error)", output)


def agrees(value: float | bool | None, theirs: str) -> bool:
    if isinstance(value, bool) or value is None:
        return theirs == str(value).lower()
    ends = map(float, theirs.strip("[]").split(","))
    return any(math.isclose(value, end, rel_tol=1e-7) for end in ends)


def is_asked(file: Path) -> bool:
    return bool(KINDS & set(file.parts)) or file.parent.match("simple/dice")


def main() -> None:
    warnings.simplefilter("ignore")
    tally = Counter[str]()
    files = (f for folder in sys.argv[1:] for f in sorted(Path(folder).rglob("*")))
    for file in (f for f in files if f.suffix in (".pctl", ".props") and is_asked(f)):
        print(file, flush=True)
        text = file.read_text(errors="replace")
        if (found := ours(file, text)) is None:
            tally["not run"] += sum(
                not re.match(r"(const|formula|label)\b", s) for s in statements(text)
            )
            continue
        model, answered = found[0], [a for a in found[1].results if not a.error]
        for answer in (a for a in found[1].results if a.error):
            tally["refused"] += 1
            print(f"  refused: {answer.query}: {answer.error}")
        theirs = prisms(model, text, [answer.query for answer in answered])
        for answer, said in zip(answered, theirs + [""] * len(answered), strict=False):
            verdict = (
                "no answer from PRISM"
                if not said
                else "agreed"
                if agrees(answer.value, said)
                else "differed"
            )
            tally[verdict] += 1
            if verdict != "agreed":
                print(f"  {verdict}: {model.name}: {answer.query}: {answer.value} and {said}")
    print(dict(tally))
    sys.exit(int(tally["differed"] > 0))


if __name__ == "__main__":
    main()
