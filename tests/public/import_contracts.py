"""A contract for `lint-imports`, whose own wildcards cannot match a leading underscore."""

from importlinter import Contract, ContractCheck, output


def owner_of(module):
    """The innermost package that keeps this module to itself, or None."""
    parts = module.split(".")
    private = [at for at, part in enumerate(parts) if part.startswith("_")]
    return ".".join(parts[: private[-1]]) if private else None


class PrivateModules(Contract):
    def check(self, graph, verbose):
        intrusions = sorted(
            f"{importer} -> {module}"
            for module in graph.modules
            if (owner := owner_of(module))
            for importer in graph.find_modules_that_directly_import(module)
            if not f"{importer}.".startswith(f"{owner}.")
        )
        return ContractCheck(kept=not intrusions, metadata={"intrusions": intrusions})

    def render_broken_contract(self, check):
        for intrusion in check.metadata["intrusions"]:
            output.print_error(intrusion, bold=False)
