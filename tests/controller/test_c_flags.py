"""The C under other flags than the usual ones."""

import subprocess

import fba
from tests.support import small
from tests.support.c_agent import needs_gcc

pytestmark = needs_gcc


def gcc(folder, *flags):
    command = ["gcc", "-std=c99", "-c", *flags, "fba_controller.c"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_constants_in_single_precision_do_not_compile(tmp_path):
    result = fba.synthesize(fba.load_problem(small.DATA / "faults/far-from-zero.toml"))
    fba.export_controller(result, tmp_path / "c")
    assert gcc(tmp_path / "c").returncode == 0
    built = gcc(tmp_path / "c", "-fsingle-precision-constant")
    assert built.returncode and "constants_in_double_precision" in built.stderr


def test_a_continuous_plant_with_one_state_compiles_without_a_warning(tmp_path):
    fba.export_controller(fba.synthesize(small.by_equations({"x": "u1 - x^3"})), tmp_path / "c")
    for level in ("-O0", "-O1", "-O2", "-O3", "-Os", "-Og"):
        assert gcc(tmp_path / "c", level, "-Wall", "-Wextra", "-Werror").stderr == ""
