import subprocess
import sys

PROGRAM = """
import sys

import numpy as np

from rampmesh.dynamics.kernels import kernel


@kernel
def doubled(values):
    return 2 * values.copy()


print(doubled(np.arange(3, dtype=sys.argv[1])).sum(), "numba.np.arraymath" in sys.modules)
print(doubled(np.arange(4, dtype=sys.argv[2])).sum())
"""


def test_a_cached_kernel_runs_without_the_compiler_and_can_still_be_compiled_for_other_types(tmp_path):
    program = tmp_path / "program.py"
    program.write_text(PROGRAM)

    def printed(*types):
        done = subprocess.run([sys.executable, program, *types], capture_output=True, text=True, check=True)
        return done.stdout.split()

    assert printed("float64", "float64") == ["6.0", "True", "12.0"]
    assert printed("float64", "int64") == ["6.0", "False", "12"]
