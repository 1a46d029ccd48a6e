"""What one table of a case asks of another. Each refusal names the keys and the remedy."""

from collections import Counter
from collections.abc import Iterator, Sequence

from bucklex.case.contents import Contents
from bucklex.case.mesh_formats import format_of
from bucklex.case.tables.axes import Cylindrical
from bucklex.case.tables.conditions import motion_of
from bucklex.case.tables.limits import DISPLACEMENT, ESTIMATE, RESPONSE_OF_LIMIT
from bucklex.case.tables.material import NO_MATERIAL
from bucklex.case.tables.settings import LINEAR_SOLVER_OF, Nonlinear, Periodic
from bucklex.case.tables.stage import Stage


def missing_table(case: Contents) -> str | None:
    if case.material is NO_MATERIAL:
        return "there is no material. Add a [material] with young and poisson"
    if case.periodic:
        return None
    if not case.actions:
        return "there is no load. Add a [[load]] with where and force"
    if not case.load_cases:
        return "every load is a preload, so a load factor has nothing to scale. Add a [[load]]"
    is_held = case.support or case.bolt or case.spring or any(body.fix for body in case.rigid)
    if is_held or case.statics.inertia_relief:
        return None
    return "there is no support. Add a [[support]] with where, or set statics.inertia_relief"


def refusals(case: Contents) -> Iterator[str]:
    yield from _of_solvers(case)
    yield from _of_material(case)
    yield from _of_stages(case)
    yield from _of_limits(case)
    if case.mesh.size and not (case.mesh.cells or case.optimize):
        yield "mesh.cells is missing. Only an optimization can do without it. Add it"
    if case.units and case.mesh.unit not in (None, case.units):
        yield f'mesh.unit differs from units = "{case.units}". Remove it'
    if case.statics.inertia_relief and has_preload(case) and case.buckling.modes:
        yield "statics.inertia_relief has no buckling under a preload. Remove one of the two"
    if case.statics.inertia_relief and any(body.fix for body in case.rigid):
        yield "statics.inertia_relief does not take rigid.fix. Remove one of the two"
    asks_for_a_path = case.ultimate.check or any(
        stage.min_ultimate_factor or stage.goal == ESTIMATE for stage in case.optimize
    )
    if asks_for_a_path and any(support.only for support in case.support):
        yield "the ultimate load has one set of supports, so it takes no support.only. Remove one"
    if case.nonlinear:
        yield from _of_nonlinear(case, case.nonlinear)
    if case.periodic:
        yield from _of_periodic(case, case.periodic)
    names = [probe.name for probe in case.probe]
    yield from (f"two probes have the name {n!r}. Rename one" for n in names if names.count(n) > 1)
    names = support_names(case) + [b.name or f"bolt-{n}" for n, b in enumerate(case.bolt, start=1)]
    for kind, tables in {"spring": case.spring, "rigid": case.rigid}.items():
        names += [f"{kind}-{number + 1}" for number in range(len(tables))]
    for name in (name for name, count in Counter(names).items() if count > 1):
        table = "bolt" if any(bolt.name == name for bolt in case.bolt) else "support"
        yield f"{table}.name: two reactions would have the name {name!r}. Rename one"


def support_names(case: Contents) -> list[str]:
    return [table.name or f"support-{n}" for n, table in enumerate(case.support, start=1)]


def has_preload(case: Contents) -> bool:
    return any(action.preload for action in case.actions)


def moves_supports(case: Contents) -> bool:
    return len(case.actions) > len(case.load)


def has_imposed_strain(case: Contents) -> bool:
    """Whether some stress comes from a temperature or a moved support. Yield relieves that."""
    return moves_supports(case) or any(load.is_thermal for load in case.load)


def obstacle_to_the_estimate(
    case: Contents, stage: Stage, is_shell: bool, extension_material: str | None
) -> str | None:
    """What keeps the stage from estimating the ultimate load."""
    obstacles = {
        "a shell": is_shell,
        "[nonlinear]": case.nonlinear,
        "[periodic]": case.periodic,
        "material.cell": case.material.cell,
        "support.only": any(support.only for support in case.support),
        'method = "beso"': stage.method == "beso",
        f"the extension's {extension_material}": extension_material,
    }
    return next((name for name, is_there in obstacles.items() if is_there), None)


def mirror_planes(case: Contents) -> int:
    return sum(bool(support.symmetry) for support in case.support)


def limited_probes(case: Contents) -> list[str]:
    """The probes whose displacement a stage limits, or has as its objective."""
    named = {name for stage in case.optimize for name in stage.responses}
    return [probe.name for probe in case.probe if DISPLACEMENT + probe.name in named]


def designs_thickness(case: Contents) -> bool:
    return any(stage.variable == "thickness" for stage in case.optimize)


def needs_direct_solver(case: Contents) -> str | None:
    if case.mesh.element == "shell":
        return "a shell"
    if case.rigid:
        return "[[rigid]]"
    if case.nonlinear or case.periodic:
        return "[nonlinear]" if case.nonlinear else "[periodic]"
    # Only the inertia shows whether the preload alone buckles the structure.
    return "buckling under a preload" if has_preload(case) and case.buckling.modes else None


def suits_voxels(case: Contents, in_matrices: Sequence[str]) -> bool:
    """Whether multigrid can do without matrices. `in_matrices` are extensions that need them."""
    return has_3d_grid(case) and not obstacle_to_voxels(case, in_matrices)


def has_3d_grid(case: Contents) -> bool:
    return len(case.mesh.size or ()) == 3 or case.mesh.grid == "voxel"


def defaults_to_voxels(case: Contents) -> bool:
    """Whether it gets voxels if its file is 3D, barring an `obstacle_to_the_default_grid`."""
    table = case.mesh
    if not (table.file and case.optimize) or table.grid or "element" in table.stated:
        return False
    kind = format_of(table.file)
    return kind.is_geometry and bool(table.cell_size or not kind.sets_sizes)


def obstacle_to_the_default_grid(case: Contents, extension_names: Sequence[str]) -> str | None:
    """What voxels would make slower than a fitted mesh, or could not do in the same way."""
    obstacles = [needs_direct_solver(case), obstacle_to_voxels(case, extension_names)]
    return "material.cell" if case.material.cell else next(filter(None, obstacles), None)


def obstacle_to_voxels(case: Contents, in_matrices: Sequence[str]) -> str | None:
    """What keeps the cells of a box from sharing one matrix."""
    if case.mesh.element == "quadratic":
        return "quadratic cells"
    if not has_one_law(case):
        return "materials that differ in more than their modulus"
    return f"the extension's {in_matrices[0]}" if in_matrices else None


def has_one_law(case: Contents) -> bool:
    """Whether the stiffness differs by the modulus alone, wherever the regions lie."""
    turned = [region.axes for region in case.region if region.axes]
    materials = case.used_materials.values()
    (_, axes), *others = {m.law_in(axes) for m in materials for axes in (m.axes, *turned)}
    return not (others or isinstance(axes, Cylindrical))


def lacking_density(case: Contents) -> str | None:
    """The key of the first density that is not given."""
    return next((f"{key}.density" for key, m in case.used_materials.items() if not m.density), None)


def linear_only(case: Contents) -> Iterator[str]:
    """The keys that large deflection does not take."""
    yield from dict.fromkeys(f"load.{load.kind}" for load in case.load if load.is_thermal)
    if case.mesh.element == "shell":
        yield "a shell"
    if case.rigid:
        yield "[[rigid]]"
    if any(any(motion_of(support)) for support in case.support):
        yield "support.displacement"
    if any(support.only for support in case.support):
        yield "support.only"
    if mirror_planes(case):
        yield "support.symmetry"
    if case.statics.inertia_relief:
        yield "statics.inertia_relief"


def _of_solvers(case: Contents) -> Iterator[str]:
    needed = LINEAR_SOLVER_OF.get(case.buckling.solver, case.solver.linear)
    if case.solver.linear not in ("auto", needed):
        yield (
            f'buckling.solver = "{case.buckling.solver}" needs solver.linear = "{needed}". '
            "Remove one of the two"
        )
    if case.buckling.solver == "multilevel" and case.mesh.file and case.mesh.grid != "voxel":
        yield (
            'buckling.solver = "multilevel" needs a box, or mesh.grid = "voxel". Use "block" on '
            "a mesh file"
        )
    if needed == "multigrid" and (reason := needs_direct_solver(case)):
        yield f'{reason} needs solver.linear = "direct". Remove the choice of solver'


def _of_material(case: Contents) -> Iterator[str]:
    if (material := case.material) is NO_MATERIAL:
        return
    yield from _of_further_materials(case)
    used = case.used_materials.values()
    for number, load in enumerate(case.load, start=1):
        if load.gravity is not None and all(m.density is None for m in used):
            yield f"load[{number}].gravity needs material.density. Add it"
        if load.is_thermal and all(m.expansion is None for m in used):
            yield f"load[{number}].{load.kind} needs material.expansion. Add it"
    if case.mesh.grid == "voxel" and (material.tile or case.periodic):
        yield 'mesh.grid = "voxel" does not go with material.tile or [periodic]. Remove it'
    if case.buckling.out_of_plane and not case.is_sheet(case.plane):
        yield (
            "buckling.out_of_plane needs a 2D structure in plane stress, with material.thickness. "
            "Remove it"
        )
    if all(m.young is None for m in used) and any(region.young for region in case.region):
        yield "region.young needs material.young and material.poisson. Remove it"
    if material.tile and (case.optimize or case.design.initial is not None):
        yield "material.tile sets the design itself. Remove [[optimize]] and design.initial"


def _of_further_materials(case: Contents) -> Iterator[str]:
    tables = case.materials or {}
    for number, region in enumerate(case.region, start=1):
        if region.material and region.material not in tables:
            known = f"Choose from {', '.join(tables)}, or add" if tables else "Add"
            table = f"[materials.{region.material}]"
            yield f"region[{number}].material: there is no {table}. {known} it"
    for name in (name for name, table in tables.items() if table.cell):
        yield f"materials.{name}.cell: only [material] can be a unit cell. Give its stiffness"
    if case.material.cell and any(region.material or region.axes for region in case.region):
        yield "material.cell does not go with region.material or region.axes. Remove one of the two"
    has_any = any(material.density for material in case.used_materials.values())
    if case.statics.inertia_relief and has_any and (key := lacking_density(case)):
        yield f"statics.inertia_relief needs {key}, as another material has one. Add it"
    if len({material.plane for material in case.used_materials.values()} - {None}) > 1:
        yield "the materials differ in plane. Give that key in one of them, for the whole model"


def _of_stages(case: Contents) -> Iterator[str]:
    if designs_thickness(case) and any(s.variable != "thickness" for s in case.optimize):
        yield 'variable = "thickness" has to be in every stage. Add it'
    if designs_thickness(case) and any(region.keep == "void" for region in case.region):
        yield 'variable = "thickness" does not take a void region. Leave it out of the mesh'
    for number, stage in enumerate(case.optimize, start=1):
        if not case.buckling.modes and "buckling" in stage.responses:
            yield "buckling.modes is 0, but a stage needs load factors. Raise it"
        may_be_voxels = case.mesh.grid == "voxel" or defaults_to_voxels(case)
        if stage.method == "level-set" and case.mesh.file and not may_be_voxels:
            yield (
                f'optimize[{number}].method = "level-set" needs a box or voxels, and this mesh is '
                'fitted. Use "density", or for a 3D part set mesh.grid = "voxel"'
            )


def _of_limits(case: Contents) -> Iterator[str]:
    probes = [probe.name for probe in case.probe]
    for number, stage in enumerate(case.optimize, start=1):
        if stage.min_ultimate_factor not in (None, 0, case.min_ultimate_factor):
            yield f"optimize[{number}].min_ultimate_factor is the part's. Put it in the last stage"
        is_last = number == len(case.optimize)
        has_to_carry = is_last and case.min_ultimate_factor and not stage.idealized
        may_yield = has_to_carry and case.can_yield and not has_imposed_strain(case)
        has_a_trade_off = any(limit.response not in stage.like_the_goal for limit in stage.limits)
        if not (has_a_trade_off or (may_yield and stage.is_lightest)):
            yield f"optimize[{number}]: {_lacking_limit(stage)}"
        for name in (name for name in stage.max_displacement or () if name not in probes):
            yield f"optimize[{number}].max_displacement: there is no [[probe]] {name!r}. Add it"
        for name in ("max_mass", "min_frequency"):
            if getattr(stage, name) and (key := lacking_density(case)):
                yield f"optimize[{number}].{name} needs {key}. Add it"


def _lacking_limit(stage: Stage) -> str:
    alike = stage.like_the_goal
    others = ", ".join(key for key, name in RESPONSE_OF_LIMIT.items() if name not in alike)
    objective = stage.objective or stage.goal
    return f'objective = "{objective}" needs a limit on something else. Add one of {others}'


def _of_nonlinear(case: Contents, nonlinear: Nonlinear) -> Iterator[str]:
    for name in linear_only(case):
        yield f"[nonlinear] does not take {name}. Remove one of the two"
    if len(case.load_cases) > 1:
        yield "[nonlinear] takes one load case. Remove load.case"
    if case.mesh.element == "incompatible":
        yield '[nonlinear] does not take incompatible elements. Use mesh.element = "quadratic"'
    for key, material in case.used_materials.items():
        if nonlinear.law == "neo-hookean" and material.young is None:
            yield f'nonlinear.law = "neo-hookean" needs {key}.young and {key}.poisson'
    if nonlinear.imperfection and not case.buckling.modes:
        yield "nonlinear.imperfection follows the lowest mode, so buckling.modes must not be 0"
    for number, stage in enumerate(case.optimize, start=1):
        if stage.method == "level-set":
            yield f'optimize[{number}]: [nonlinear] needs method = "density" or "beso"'
        ultimate = {"ultimate"} if stage.goal == ESTIMATE else set()
        if linear := sorted(stage.responses & {"buckling", "stress"} | ultimate):
            yield (
                f"optimize[{number}]: {linear[0]} is not offered with [nonlinear], whose stages "
                "take compliance and volume. Remove [nonlinear], and check with bucklex verify"
            )


def _of_periodic(case: Contents, periodic: Periodic) -> Iterator[str]:
    for name in ("support", "bolt", "spring", "rigid", "load", "probe", "nonlinear"):
        if getattr(case, name):
            yield f"a [periodic] unit cell takes no {name} table. Remove it"
    if case.ultimate.check or case.min_ultimate_factor:
        yield "a [periodic] unit cell has no ultimate load. Remove what asks for it"
    if case.statics.inertia_relief:
        yield "a [periodic] unit cell takes no statics.inertia_relief. Remove it"
    if case.material.cell:
        yield "a [periodic] unit cell cannot itself be made of material.cell. Give its stiffness"
    if periodic.waves != "cell" and not case.buckling.modes:
        yield "periodic.waves needs load factors, and buckling.modes is 0. Raise it"
    if case.optimize:
        yield from _of_optimized_cell(case, periodic)


def _of_optimized_cell(case: Contents, periodic: Periodic) -> Iterator[str]:
    if case.mesh.file or case.mesh.element == "quadratic":
        yield "optimize: a unit cell needs a box of linear or incompatible cells. Change [mesh]"
    if not (periodic.stress or periodic.strain):
        yield "optimize: a unit cell needs a load. Add periodic.stress or periodic.strain"
    for number, stage in enumerate(case.optimize, start=1):
        others = {
            "another method": stage.method != "density",
            "a manufacturing rule": stage.rule,
            "coarsen": stage.coarsen not in (None, 1),
            "another filter": stage.filter != "hat" or stage.filter_edges == "void",
            "another aggregation": stage.aggregation != "ks",
            **dict.fromkeys(sorted(stage.responses - {"volume", "compliance", "buckling"}), True),
        }
        if refused := next((name for name, is_given in others.items() if is_given), None):
            yield f"optimize[{number}]: a unit cell does not take {refused}. Remove that"
        if periodic.strain and any(limit.response == "compliance" for limit in stage.limits):
            yield (
                f"optimize[{number}]: under a given strain, a softer cell has less compliance, so "
                "a limit on it does nothing. Give periodic.stress"
            )
