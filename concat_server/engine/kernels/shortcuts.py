"""Leaves out the work that Numba does for programs unlike ours, which halves the time to compile.

This reaches into Numba, so only the precompiler's helpers do it. They compile kernels and never run
them, and their failure costs nothing but time.
"""

import functools
from collections import Counter
from types import SimpleNamespace
from typing import Any

from numba.core import analysis, codegen, ir, lowering, postproc
from numba.core.types.functions import BaseFunction


def take_shortcuts(kernel_names: set[str]) -> None:
    _finish_only({"nrt", *kernel_names})  # "nrt" is Numba's own.
    _simplify_only_bodies()
    _type_each_call_once()
    _keep_arguments_in_registers()
    # These mark where to give up references, and kernels count none.
    postproc.PostProcessor._insert_var_dels = lambda *_, **__: None


def _finish_only(names: set[str]) -> None:
    """Numba also makes machine code of each function that it inlines, and optimises all twice."""
    library = codegen.CPUCodeLibrary
    finish = library._finalize_final_module

    def optimise_if_named(self: Any) -> None:
        if self.name in names:
            made = self._codegen._module_pass_manager()
            passes, *builder = made if isinstance(made, tuple) else (made,)  # Since Numba 0.62.
            passes.run(self._final_module, *builder)

    def finish_if_named(self: Any) -> None:
        if self.name in names:
            finish(self)
        self._finalized = True

    library._optimize_final_module = optimise_if_named
    library._finalize_final_module = finish_if_named
    codegen.JITCPUCodegen.set_env = lambda *_: None  # Needed only to run them.


def _simplify_only_bodies() -> None:
    """Numba sets up its passes afresh even for a declaration. A wrapper can do without."""
    simplify = codegen.CPUCodeLibrary._optimize_functions

    def simplify_bodies(self: Any, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        bodies = [f for f in module.functions if not f.is_declaration and module.name != "wrapper"]
        simplify(self, SimpleNamespace(functions=bodies))

    codegen.CPUCodeLibrary._optimize_functions = simplify_bodies


def _type_each_call_once() -> None:
    """Numba tries every meaning of `+` at each `+`. Our functions all have the same options."""
    resolve = BaseFunction.get_call_type

    @functools.cache
    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        return resolve(function, context, arguments, dict(keywords))

    def call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        return remembered(function, context, tuple(arguments), tuple(dict(keywords).items()))

    BaseFunction.get_call_type = call_type  # type: ignore[method-assign,assignment]


def _keep_arguments_in_registers() -> None:
    """Each use of a tuple of arrays would load all of it from the stack, for LLVM to undo."""
    find = lowering.Lower._find_singly_assigned_variable

    def find_more(self: Any) -> None:
        find(self)
        assigned = {
            label: [statement.target.name for statement in block.find_insts(ir.Assign)]
            for label, block in self.blocks.items()
        }
        counts = Counter(name for names in assigned.values() for name in names)
        constant = {name for name in assigned[self.firstblk] if counts[name] == 1}
        self._singly_assigned_vars |= constant - analysis.must_use_alloca(self.blocks)

    lowering.Lower._find_singly_assigned_variable = find_more
