"""A formula in words."""

from fba.task.formula import Formula


def in_sentences(formula: Formula) -> list[str]:
    """One for each thing that the state must do."""
    sentences = (_deed(part) for part in formula.operands("&"))
    return [f"{own[0].upper()}{own[1:]}." for own in sentences]


def _place(formula: Formula, truth: bool = True) -> str:
    if not formula.operator:
        return f"{'in' if truth else 'outside'} {formula}"
    if formula.operator == "!":
        return _place(formula.parts[0], not truth)
    words = (_place(part, truth) for part in formula.parts)
    joint = " and " if (formula.operator == "&") == truth else " or "
    return joint.join(f"({own})" if " and " in own or " or " in own else own for own in words)


def _deed(formula: Formula, now: str = " at the start") -> str:
    if formula.is_boolean:
        return f"be {_place(formula)}{now}"
    last = formula.parts[-1]
    if formula.operator == "G":
        return f"stay {_place(last)} throughout"
    if formula.operator == "F":
        return f"at some step{'' if now else ' from then on'}, {_deed(last, '')}"
    if formula.operator == "U":
        end = _place(last) if last.is_boolean else f"a step at which to {_deed(last, '')}"
        return f"stay {_place(formula.parts[0])} until {end}"
    words = (
        _deed(part, now) if part.is_boolean else f"({_deed(part, now)})" for part in formula.parts
    )
    return " and ".join(words) if formula.operator == "&" else "either " + " or ".join(words)
