"""A Cahn–Hilliard model with a given sharp-interface limit.

With u running from −1 to 1 between the phases, F = H (1 − u²)² has the profile u = tanh(x/ℓ). For
half the gap h between the phases,

    γ = 3σℓ / (4h²),    H = 3σ / (8ℓ),    b = 4h² K / σ,    L = M / γ.
"""

from typing import Any

from ..errors import InputError
from .sharp_interfaces import SharpInterface

# A model needs a mobility. Beside relaxation, one of this share of L ℓ² has no effect.
IDLE_MOBILITY = 1e-4
LEAST_MOBILITY = 0.02  # A phase whose K is zero within its error gets this share of the whole K.


def limit_table(law: SharpInterface) -> dict[str, Any]:
    """Return the keywords of a `Model` with ℓ = one pixel. σ is 1, unless it was given."""
    if law.flow or (law.diffusion and law.relaxation):
        lacks = "flow" if law.flow else "way to add relaxation to diffusion without screening it"
        raise InputError(
            f"The forward solver has no {lacks}, so these interfaces cannot be simulated. "
            "Their coefficients are in fit.sharp_interface."
        )
    (dark, bright), energy, width = law.phases, law.interface_energy or 1.0, law.pixel
    half = (bright - dark) / 2
    gamma, u = 3 * energy * width / (4 * half**2), f"((s - ({dark + half!r}))/({half!r}))"
    potential = f"{3 * energy / (8 * width)!r}*(1 - {u}^2)^2"
    table = {"gamma": gamma, "potential": potential}
    if law.relaxation:
        rate, speed = law.relaxation.value / gamma, law.uniform_speed or 0.0
        added = f"-{rate!r}*mu + ({speed * half / width!r})*(1 - {u}^2)"
        return table | {"mobility": IDLE_MOBILITY * rate * width**2, "add_rate": added}
    assert law.diffusion is not None
    least = LEAST_MOBILITY * law.diffusion.value
    low, high = (
        max((one or law.diffusion).value, least) * 4 * half**2 / energy
        for one in (law.diffusion_dark, law.diffusion_bright)
    )
    # The cubic is flat in both phases, so it stays positive where φ overshoots them a little.
    mobility = f"{(low + high) / 2!r} + ({(high - low) / 4!r})*{u}*(3 - {u}^2)"
    return table | {"mobility": low if low == high else mobility}
