"""Which extinction routes can be met, and where paths that meet them end."""

import numpy as np

from fadeout.model import Counts, Floats, Model
from fadeout.wkb.hamiltonian import Hamiltonian
from fadeout.wkb.points import Mask, Site, ZeroEnergyPoint, directions, label, running


def possible_routes(hamiltonian: Hamiltonian, start: Site) -> dict[str, Mask]:
    """The routes that can be the first one met, with the species that each needs at zero."""
    model, present = hamiltonian.model, ~start.absent
    changes = model.changes[running(hamiltonian, present, start.rest.density)]
    masks = model.route_masks & present
    routes = {}
    for k, (name, mask) in enumerate(zip(model.routes, masks, strict=True)):
        # Routes that need only some of the same species come first, unless one last event meets them all.
        within = ~(masks & ~mask).any(axis=1) & masks.any(axis=1)
        last_event = ((changes < 0)[:, None] & masks[within]).any(axis=2).all(axis=1)
        first = mask.any() and not within[:k].any() and last_event.any()
        if first and _countable(model, start, mask) and _foothold(hamiltonian, start, mask) is not None:
            routes[name] = mask
    return routes


def commensurate(model: Model, changes: Counts, mask: Mask) -> bool:
    """Whether whole numbers of these `changes` can cancel the starting counts that are given in `mask`.

    An odd number of individuals that come and go in pairs never reaches zero, whatever the densities do.
    """
    counts = np.floor(model.given_start() + 0.5)
    known = mask & ~np.isnan(counts)
    left, moves = counts[known].astype(np.int64), changes[:, known]
    for i in range(len(left)):
        # Euclid's algorithm leaves at most one move that changes this species.
        while len(rows := np.flatnonzero(moves[:, i])) > 1:
            least = rows[np.abs(moves[rows, i]).argmin()]
            rows = rows[rows != least]
            moves[rows] -= np.outer(moves[rows, i] // moves[least, i], moves[least])
        for row in rows:
            left -= left[i] // moves[row, i] * moves[row]
            moves[row] = 0
    return not left.any()


def _countable(model: Model, start: Site, mask: Mask) -> bool:
    """Whether the last individuals can go, which the rates at large size do not tell."""
    typical = start.rest.density * model.parameters[model.size or ""]
    probes = np.ceil(np.vstack([np.outer([2, 1, 0.5, 0.01, 0], typical), np.outer([1, 2, 3], typical > 0)]))
    rates = [reaction.rate for reaction in model.reactions]

    def can_vanish(species: Mask) -> bool:
        return any(
            change[species].max() <= 0 > change[species].min()
            and (model.evaluate([rate], np.where(species, -change, probes)) > 0).any()
            for rate, change in zip(rates, model.changes, strict=True)
        )

    changes = model.changes[(model.evaluate(rates, probes) > 0).any(axis=0)]
    groups = [mask, *np.eye(len(mask), dtype=bool)[mask]]
    return all(map(can_vanish, groups)) and commensurate(model, changes, mask)


def open_ends(
    hamiltonian: Hamiltonian, start: Site, sites: list[Site], routes: dict[str, Mask]
) -> list[Site]:
    """Stand-ins for the places where a route can be met with no hyperbolic fixed point to end on."""
    model, faces = hamiltonian.model, {}
    for mask in routes.values():
        face = mask | start.absent
        on_it = [site for site in sites if site.absent[face].all()]
        refilled = model.changes[running(hamiltonian, ~face, start.rest.density)][:, face].any()
        # With nowhere to settle, the survivors cycle or grow for ever.
        if refilled or all(site.unstable or site.invaders(~face).any() for site in on_it):
            faces[tuple(face)] = _foothold(hamiltonian, start, mask)
        for site in on_it:
            if site.arrival is None:
                faces.setdefault(tuple(site.absent), site.rest.density)
    ends = []
    for absent, density in faces.items():
        assert density is not None
        end = open_end(model, density, np.array(absent) & ~start.absent)
        ends.append(Site(end, end, 0, np.zeros_like(start.jacobian)))
    return ends


def open_end(model: Model, density: Floats, vanishing: Mask) -> ZeroEnergyPoint:
    density = np.where(vanishing, 0.0, density)
    momentum = np.where(vanishing, -np.inf, 0.0)
    return ZeroEnergyPoint(density=density, momentum=momentum, label=label(model, "extinction", density))


def _foothold(hamiltonian: Hamiltonian, start: Site, mask: Mask) -> Floats | None:
    """A state with the masked species gone and the start's conserved totals, if there is one."""
    density, left = start.rest.density, ~(mask | start.absent)
    moves = directions(hamiltonian, ~start.absent, density)
    if moves.shape[1] == (~start.absent).sum():
        return density * left
    if not left.any():
        return None
    from scipy.optimize import nnls

    totals = np.eye(len(mask)) - moves @ moves.T
    # A weak pull to the start picks, of all such states, one with no other species gone.
    matrix = np.vstack([totals[:, left], 1e-6 * np.eye(left.sum())])
    state = np.zeros(len(mask))
    state[left] = nnls(matrix, np.concatenate([totals @ density, 1e-6 * density[left]]))[0]
    return state if np.abs(totals @ (state - density)).max() < 1e-8 * density.max() else None
