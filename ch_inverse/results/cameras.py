"""What a fit found of the camera."""

from dataclasses import dataclass

from ..observation.camera import Camera
from ..observation.repairs import Repairs
from .quantities import Curve, Quantity


@dataclass(frozen=True)
class CameraRecord:
    """The cameras of the runs, and their numbers. None is a fault that was not found.

    Attributes:
        runs: One for each run that was given, or none in a fit that was saved without them.
        fitted: They are unknowns of the fit, so that the bands include their uncertainty.
            Otherwise they are as the frames alone show them.
        blur: The standard deviation of the blur, as a length. Along x and y, in a volume.
        blur_z: That along z.
        transfer: The share of a wave along x that the optics pass, against its wave number.
        dark_level: The grey value of no light, in the first run whose light varies.
        grey_scale: φ is the first number plus the second times a corrected grey value.
        advice: The measurements that would settle what the movie leaves in doubt.
        emission: How much steeper the specimen's signal rises with φ at the bright end of the range
            than at the dark end, as a factor.
        response: The same factor for the recorded grey value against the light on the sensor.
        repairs: What was mended in each run before the fit. The cameras refer to mended frames.
    """

    runs: tuple[Camera, ...] = ()
    fitted: bool = False
    blur: Quantity | None = None
    blur_z: Quantity | None = None
    transfer: Curve | None = None
    dark_level: Quantity | None = None
    grey_scale: tuple[float, float] = (0.0, 1.0)
    advice: tuple[str, ...] = ()
    emission: Quantity | None = None
    response: Quantity | None = None
    repairs: tuple[Repairs, ...] = ()
