"""The option --const, which gives a command `constants`: a dict of texts, by name."""

import re

import click


def _by_name(_: click.Context, __: click.Parameter, lists: tuple[str, ...]) -> dict[str, str]:
    constants: dict[str, str] = {}
    for item in (item for text in lists for item in text.split(",") if item.strip()):
        name, _equals, value = (part.strip() for part in item.partition("="))
        if not (value and re.fullmatch(r"[^\W\d]\w*", name)):
            raise click.BadParameter(f"{item!r} is not NAME=VALUE. Write it as in N=15,p=0.3.")
        if constants.setdefault(name, value) != value:
            raise click.BadParameter(f"{name} is given two values.")
    return constants


const_option = click.option(
    "--const",
    "constants",
    multiple=True,
    metavar="N=15,k=3",
    callback=_by_name,
    help="Values for constants that are left undefined. Repeatable.",
)
