"""The values in a solution file, under the problem's own names."""

from bilevel_milp.formats.export import exported_names, is_added
from bilevel_milp.formats.solution_reader import read_values
from bilevel_milp.formats.source import Source, quoted, suggestion
from bilevel_milp.formats.writing import written_names
from bilevel_milp.problem import Problem


def by_variable(problem: Problem, source: Source, ignore_extra: bool) -> dict[str, float]:
    """The file may spell names as the problem does, or as `convert` or `reformulate` wrote them."""
    listed, names = read_values(source), problem.columns.names
    spellings = (names, written_names(problem), exported_names(problem))
    variable = max(
        (dict(zip(spelling, names, strict=True)) for spelling in spellings),
        key=lambda known: sum(each.name in known for each in listed),
    )
    values: dict[str, float] = {}
    for line, name, value in listed:
        if name in variable:
            if variable[name] in values:
                raise source.error(line, f"The variable {quoted(name)} appears twice.")
            values[variable[name]] = value
        elif not ignore_extra and not is_added(name):
            cause = f"The problem has no variable {quoted(name)}.{suggestion(name, variable)}"
            raise source.error(line, f"{cause} To skip such names, add --ignore-extra.")
    if ignore_extra and not values:
        raise source.error(None, "None of its names is a variable of the problem.")
    return values
