"""Ways in which files get damaged, for property tests."""

from hypothesis import strategies as st

INSERTS = [
    b"",
    b"-",
    b"9" * 30,
    b"nan",
    b"1e999",
    b"[",
    b"]",
    b"{",
    b'"',
    b",",
    b"\n",
    b"\0",
    b"\xff",
    b" ",
    b"true",
    b"null",
    b":",
]

damages = st.tuples(
    st.sampled_from(["cut", "replace", "insert", "drop line", "repeat line"]),
    st.integers(0, 10**6),
    st.sampled_from(INSERTS) | st.binary(min_size=1, max_size=2),
)


def damaged(data, damage):
    kind, place, insert = damage
    at = place * 7919 % len(data)
    lines = data.splitlines(keepends=True)
    line = place % len(lines)
    return {
        "cut": data[:at],
        "replace": data[:at] + insert + data[at + 1 :],
        "insert": data[:at] + insert + data[at:],
        "drop line": b"".join(lines[:line] + lines[line + 1 :]),
        "repeat line": b"".join(lines[: line + 1] + lines[line:]),
    }[kind]
