"""A kernel as C code, in a form that compiles quickly.

CasADi writes one function with a statement for each operation. The time and the memory that a
compiler needs to allot its registers grow faster than its length, so a long one is cut into parts.
"""

from __future__ import annotations

import re
from typing import Any

import casadi as ca

# A kernel of more operations than the first number is cut into parts of the second.
MAX_UNCUT, PART = 3000, 300

# A function of simple statements alone, one to a line: its name, its parameters and its body.
_FUNCTION = re.compile(
    r"static int (\w+)\((.*)\) \{\n((?:  (?:w\[|if \(res).*;\n)+)  return 0;\n\}"
)


def c_code(function: Any) -> str:
    cut = any(each.n_instructions() > MAX_UNCUT for each in [function, *function.find_functions()])
    # With no variables on the stack, all values pass from part to part in the work array w.
    generator = ca.CodeGenerator("kernel.c", {"avoid_stack": cut})
    generator.add(function)
    return _FUNCTION.sub(_in_parts, generator.dump()) if cut else str(generator.dump())


def _in_parts(function: re.Match[str]) -> str:
    name, parameters, body = function.groups()
    own = parameters.replace("casadi_real* w", "casadi_real* __restrict w")
    statements, parts, calls = body.splitlines(keepends=True), [], []
    for first in range(0, len(statements), PART):
        part, some = f"{name}_{first}", "".join(statements[first : first + PART])
        parts.append(f"__attribute__((noinline)) static void {part}({own}) {{\n{some}}}\n")
        calls.append(f"  {part}(arg, res, iw, w, mem);\n")
    return f"{''.join(parts)}static int {name}({parameters}) {{\n{''.join(calls)}  return 0;\n}}"
