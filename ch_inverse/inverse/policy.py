"""The thresholds and budgets by which a fit makes its decisions, all in one object.

`identify(..., policy=Policy(max_iterations=1))` changes one for an experiment or a test. The fields
are for developers, and may change from release to release. Numbers that only set the accuracy of a
numerical method stay beside that method, and those that reject bad input beside their message.

An "expected error" is the larger of the relative errors of b and f′ that a fit's own bands give.
The "unexplained share" is a misfit beyond the noise, over the change of the frames. "Work" counts
grid points times transforms times time steps. Unlike a time, work is the same on every machine.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Policy:
    # Faults of the camera that the frames alone show or suggest.

    shot_noise_z_score: float = 4
    """The standard errors by which the noise's variance must depend on the grey value."""
    min_variance_rise: float = 0.05
    """Shot noise is modelled if the variance changes by this share over one standard deviation of
    the grey values."""
    max_noise_correlation: float = 0.3
    """Roughness that correlates this well from frame to frame is fine detail, not shot noise."""
    max_noise_kurtosis: float = 4.5
    """Roughness with a larger kurtosis is not shot noise. Gaussian noise has 3, and barely resolved
    interfaces give far more."""
    min_fixed_share: float = 0.2
    """The pixels' gains are unequal if frames far apart share this much of their white noise."""
    min_flat_field_ratio: float = 6
    """Uneven light is suspected if a low-degree polynomial explains this many times more of a
    frame's variance than one of a higher degree, on average."""
    min_illumination: float = 0.2
    """A background that implies less than this share of the mean illumination anywhere is taken for
    a part of the pattern."""
    flicker_z_score: float = 5
    """A step of the mean brightness between frames counts beyond this many standard errors."""
    min_flicker_reversals: int = 2
    """A lamp flickers if such steps reverse this often. A reaction may reverse them once."""
    bleaching_z_score: float = 2.5
    """Bleaching is suspected if the mean moves this many standard errors from the first frame's."""
    least_bend: float = 0.15
    """A steady mean grey value rules out a nonlinear grey scale, if a slope that varies by this
    share over the range would have moved it."""
    false_shift_probability: float = 1e-3
    """The probability that the pattern's own evolution passes for a shift anywhere in a run."""
    min_drifting_share: float = 0.25
    """If a smaller share of the shifts between frames is significant, the others are set to 0."""
    jump_share: float = 0.5
    """A jump of the stage changes the velocity by at least this share, and aligning the frames
    leaves less than this share of their squared difference."""
    min_common_field_share: float = 0.3
    """Frames are aligned only if they all have this share of each axis in common."""

    # Model selection.

    false_alarm_probability: float = 1e-4
    """The false-alarm probability of an optional term: that noise alone passes its test."""
    family_false_alarm_probability: float = 0.01
    """The false-alarm probability for a camera's fault, once another of its faults is proven."""
    min_share_of_misfit: float = 0.3
    """A term must also remove this share of the χ² that stays unexplained beyond the noise, since a
    part of any error of the model fits any term."""
    family_preference: float = 10
    """A less plausible family of terms goes first only if it gains this much more χ² per rank."""
    exact_data_margin: float = 5
    """On noise-free frames all misfit is model error, so a term must pass by this factor."""
    cause_margin: float = 3
    """A cause of a misfit must pass its test by this factor, to explain more than it leaves."""
    fixed_pattern_margin: float = 10
    """A fixed pattern that only the residuals show must pass by this factor, since an error of the
    model stays in place too while the pattern of φ does."""
    max_left_share: float = 0.4
    """A flexible cause may leave this share of what the equation misses of the squared change."""
    max_selection_rounds: int = 4
    """The most rounds of descent and model selection. A round can find terms that the misfit of the
    previous round hid."""
    hint_probability: float = 0.02
    """The false-alarm probability of the screening, a quick score test on half of the frames."""
    confirmed_hint_probability: float = 1e-3
    """The full model selection starts only if the screening is significant at this probability, if
    need be after adding the other half of the frames."""

    # The weak form.

    max_missed_share: float = 0.05
    """An equation describes the frames if it misses less than this share of the pattern's squared
    change."""
    max_start_samples: float = 2.5e7
    """The most samples for a weak-form fit that only starts another method. With this many, the
    noise has averaged out and only the bias is left."""
    reversed_time_z_score: float = 5
    """The frames count as reversed in time if the pilot fit's b is this many standard errors below
    zero, and its misfit is under `max_reversed_time_misfit`."""
    max_reversed_time_misfit: float = 0.3
    """A negative b shows reversed time only if it leaves less than this share of the squared
    change."""
    outlier_residual_ratio: float = 25
    """A stretch of time is dropped as an outlier if its mean squared residual is this many times
    the median, and its residuals also exceed `min_outlier_share`."""
    min_outlier_share: float = 0.1
    """An outlier's squared residuals must exceed this share of its own squared change."""
    decisive_samples: float = 5e6
    """In a movie with more samples, one certain fault of the camera leaves no doubt of the
    suspected ones. The weak form is then not tried without their correction."""

    # The solver that made the frames. The residuals are relative to the equation's terms.

    exact_residual: float = 5e-4
    """No solver is looked for if the continuous equation leaves a smaller residual."""
    max_solver_residual: float = 0.009
    """The largest residual of a solver's own equation that the spacing of the frames explains."""
    min_solver_gain: float = 2
    """A scheme is preferred to a simpler one if its residual is this many times smaller."""
    decisive_solver_gain: float = 10
    """The search ends at a scheme whose residual is this many times smaller than that of the
    continuous equation."""
    later_solver_gain: float = 1.3
    """Solvers are tried from the likeliest on. A later one wins only if its residual is this many
    times smaller."""
    coarse_interface_pixels: float = 4.5
    """With fewer pixels across an interface, a solver's fine detail can look like noise, so a
    solver is looked for even in frames that seem noisy."""
    missed_share_floor: float = 0.002
    """Noise in the regression's columns alone leaves this share of the squared change. On noisy
    frames, a solver gets no credit for leaving less."""

    # Further terms.

    max_imitated_shift_share: float = 0.25
    """No drift of the stage is fitted if the further terms can imitate more than this share of the
    variance of a rigid shift of the pattern."""

    # Whether to refine the weak form's result by simulation.

    good_enough_error: float = 0.003
    """The method `auto` does not refine a result whose expected error is smaller."""
    good_enough_open_error: float = 0.01
    """Replaces `good_enough_error` for frames with open edges, which limit the accuracy of a
    refinement on small frames."""
    close_start_error: float = 0.05
    """From a start with a smaller expected error, one linear step stands in for a rough descent."""
    trusted_start_error: float = 0.08
    """A start with a larger expected error is in doubt, and generic models compete with it."""
    max_usable_error: float = 0.5
    """Behind a camera, a weak result with a larger expected error gives way to generic models."""
    uninformative_error: float = 0.25
    """A weak result with a larger expected error is no argument against a suspected fault."""
    min_resolved_pixels: float = 1.5
    """With fewer pixels across an interface, no simulation resembles the frames."""
    strong_flow_margin: float = 10
    """A flow that passes its test by this factor makes a refinement pointless."""
    min_strong_flow_share: float = 1e-3
    """A flow counts as strong only if the equation misses this share of the squared change."""

    # Multiple shooting.

    segment_motion: float = 0.4
    """φ moves by this share of its standard deviation within one segment."""
    max_iterations: int = 25
    """The most Gauss–Newton iterations of one descent: several times what a sound one takes."""
    max_pattern_rounds: int = 8
    """The most times that one descent is repeated with a better fixed pattern."""
    close_share: float = 0.01
    """With a smaller median unexplained share, the last descents skip the lowest degree."""
    explained_share: float = 0.05
    """A simulation follows its segment's frames if the unexplained share is smaller."""
    hopeless_share: float = 0.3
    """A descent has found no model if the median unexplained share stays larger."""
    patience: int = 7
    """A descent has this many iterations to mend a poor start before it counts as hopeless."""
    faulty_segment_ratio: float = 4
    """A segment is dropped if its unexplained share is this many times the median."""
    good_variance_ratio: float = 1.3
    """The frames are followed to their noise if the residual variance is under this multiple."""
    same_variance_ratio: float = 1.05
    """Residual variances within this factor count as equal."""
    degrees: tuple[int, ...] = (10, 14, 20)
    """The Chebyshev degrees of the curves in the last descents, tried in turn."""
    max_range_growth: float = 0.015
    """The curves are fitted again if φ exceeds their range by more than this share of its width."""

    # Budgets of work.

    segment_work: float = 3e8
    """The most work of one simulation of all segments. A fit of that size takes some minutes."""
    max_segment_work: float = 4.5e8
    """The method `auto` does not refine if even the fewest segments take more work than this."""
    costly_work: float = 5e7
    """Exact frames whose segments take more work are spared the tests that they hardly need."""
    search_work: float = 8e6
    """Replaces `segment_work` while the camera is fitted or the start is poor, since those descents
    take many more iterations."""
    cheap_work: float = 5e6
    """Segments of less work cost next to nothing, so a 1D run is then fitted in one piece."""
    min_screened_work: float = 1e6
    """Segments of less work are not screened first, since the full selection is as quick."""
    min_total_work: float = 8e10
    """All descents together may take at least this work, about two minutes."""
    total_work_per_sample: float = 5e3
    """A large movie may take this work for each sample, up to `max_total_work`."""
    max_total_work: float = 2.4e11
    """The most work of all descents together, about six minutes."""
    patient_work: float = 1.6e10
    """After this work, about twenty seconds, a descent ends as soon as its progress is slow."""
    trial_work: float = 5e9
    """If the phases are distinct from the first frame on and the weak result says nothing, multiple
    shooting must find a model that follows the frames within this work, or it gives up. Resolved
    interfaces take far less."""
    short_step_work_factor: float = 6000
    """Descents with short time steps take this many times the segments' work."""
    max_segment_modes: float = 1.2e6
    """The most modes in all frames of a segment. Its derivatives then take about a gigabyte."""
    min_crop_side: int = 56
    """The least side of a crop, in steps of the working grid. The margins leave two thirds."""
    max_crop_side: int = 110
    """The largest side of a crop, in points of the solver's grid. Wider crops cost more work per
    sample."""

    # Detection of thermal fluctuations. A "power" is the variance per mode of a high-order time
    # difference of the frames. The power "in the phases" is measured far from any interface, in
    # a band of wave numbers above the pattern's.

    min_phase_power_share: float = 0.1
    """The power in the phases must exceed this share of the power at the interfaces."""
    min_power_over_long_waves: float = 1.25
    """Thermal noise conserves mass, so the power in the phases must exceed this multiple of the
    upper confidence bound on the power of the longest waves."""
    long_wave_bound_probability: float = 1e-3
    """The probability that the true power of the longest waves exceeds its confidence bound."""
    min_falling_power_over_long_waves: float = 0.5
    """Replaces `min_power_over_long_waves` if the spectrum falls towards the shortest waves."""
    max_falling_phase_power_share: float = 0.85
    """That replacement also needs the power in the phases under this share of the interfaces'."""
    falling_spectrum_ratio: float = 1.05
    """The spectrum counts as falling if the power in the phases is significantly above this
    multiple of the power of the shortest waves."""
    falling_spectrum_z_score: float = 4
    """The standard errors by which the ratio of powers must exceed `falling_spectrum_ratio`."""
    min_thermal_persistence: float = 0.5
    """Fourth time differences must keep this share of the power of second differences. Noise does,
    and smooth motion keeps less."""
    long_band_evenness: tuple[float, float] = (0.7, 1.25)
    """In waves nearly as long as the pattern's, the power in the phases must lie between these
    multiples of the power at the interfaces. Shaking gives less, and vanishing domains more."""
    long_band_z_score: float = 1.0
    """In those waves, the power need only exceed the bound on that of the longest waves by this
    many of its own standard errors."""
    min_long_band_persistence: float = 0.85
    """Replaces `min_thermal_persistence` in those waves."""
    max_thermal_kurtosis: float = 5.5
    """The time differences of thermal noise have a kurtosis of 3, or somewhat more if b varies."""
    min_equipartition_share: float = 0.01
    """The short waves must hold this share of the power that equipartition gives them. A solver's
    implicit time steps damp those waves, but not below this share."""
    min_random_roughness_share: float = 0.4
    """The frames count as deterministic if some stencil leaves less than this share of their
    roughness unexplained."""

    # The fit of thermal fluctuations. A mismatch is the relative error of their variance spectrum.

    max_thermal_iterations: int = 30
    """The most iterations of the thermal fit: twice what a start needs whose b is ten times off."""
    max_thermal_clipping: float = 0.05
    """If a camera clips a larger share of the samples, its fluctuations cannot be fitted."""
    max_thermal_mismatch: float = 0.6
    """Fluctuations with a larger mismatch are not thermal noise."""
    min_thermal_share: float = 0.2
    """If the spectrum is explained with a smaller share of thermal noise in all waves, the noise
    is a camera's."""
    close_thermal_mismatch: float = 0.02
    """With a larger mismatch, a stencil that the fluctuations' spectrum rules out is tried too."""
    good_thermal_mismatch: float = 0.12
    """A smaller mismatch can come from another solver or cell size, and does not lower the
    grade."""

    # The verdict.

    good_share: float = 0.06
    """Forecasts of held-out frames are good if the unexplained share is smaller."""
    fair_share: float = 0.25
    """Forecasts are fair if the unexplained share is smaller, and otherwise poor."""
    suspicious_share: float = 0.025
    """A larger unexplained share exceeds the forecasts' own error, and a cause is looked for."""
    negligible_bias: float = 0.005
    """A lack of fit that implies a smaller relative bias is within the methods' own errors."""
    usual_solver_share: float = 0.02
    """The errors of a simulation's own grid and steps commonly leave this unexplained share."""
    good_bias: float = 0.04
    """A fit whose lack of fit implies a larger relative bias is fair at best."""
    formula_tolerance: float = 0.02
    """A given function may leave the band of a fit without it by this share of its size."""
    max_contradicted_share: float = 0.15
    """A given function is contradicted if it leaves that band on more of the range of φ."""
    max_band_width: float = 0.35
    """A curve is identified where its band's half-width is under this share of its size."""
    min_identified_share: float = 0.25
    """Curves that are identified on less of the range of φ count as not found."""
    min_change_over_misfit: float = 1.2
    """Forecasts confirm a double well only if the frames change by this many times the misfit."""

    # A view of a thicker specimen. The "relaxed share" is the part of the last frame's Δφ that a
    # function of φ explains, which in a single layer is nearly all.

    min_relaxed_share: float = 0.65
    """With a smaller relaxed share, no simulation resembles the frames."""
    section_share: float = 0.9
    """With a smaller relaxed share, the frames may be a section. Sharp, late frames of a single
    layer exceed it."""
    max_section_steepness_ratio: float = 0.8
    """In a section, the gentle interfaces are less than this share as steep as the steep ones."""

    # Thin interfaces, and the law of their motion.

    max_two_phase_misfit: float = 0.25
    """A frame shows two distinct phases if two blurred levels leave less than this share of their
    gap, as a root mean square."""
    max_misfit_times_thickness: float = 0.025
    """That misfit times the interfaces' width over a domain's size must also be smaller than this.
    Waves that have not yet saturated give 0.04 or more, and a large, textured object far less."""
    max_width_over_size: float = 0.45
    """The phases are distinct only if the interfaces' width, as a Gaussian's standard deviation, is
    under this share of a droplet's radius or a like length."""
    min_exact_pixels: float = 2.4
    """Noise-free frames of distinct phases are fitted with curves if this many pixels lie across an
    interface."""
    min_convex_share: float = 0.7
    """A phase forms droplets if it is convex on this share of the interfaces."""
    min_roundness: float = 0.82
    """The largest ball within a typical droplet must also have this share of its radius. The pieces
    of a connected pattern have about 0.75."""
    mechanism_z_score: float = 3
    """Each coefficient of a law of motion must exceed zero by this many standard errors."""
    further_mechanism_gain: float = 1.5
    """A further coefficient must lower the unexplained share of the motion by this factor."""
    unexplained_motion_floor: float = 0.005
    """When laws of motion are compared, this share is added to what each leaves unexplained."""
    noise_doubt: float = 0.1
    """This share of the noise is added too, since the noise that was subtracted is an estimate."""
    min_explained_motion: float = 0.9
    """A law describes the motion if it predicts this share of it in held-out frames."""
    good_explained_motion: float = 0.95
    """A law that predicts this share is graded good, and otherwise fair."""
    min_rival_ratio: float = 2
    """A mechanism is named only if every law without it leaves this many times as much."""
    min_rival_ratio_in_plane: float = 3
    """Replaces `min_rival_ratio` for a plane, which may be a section of a few moving droplets."""
    min_relaxing_discs: int = 12
    """Droplets that ripen in a plane must be so many to be named as relaxation. Each gives only one
    rate of growth, so the sections of a few spheres can follow that law by chance."""
    max_motion_noise: float = 0.5
    """No mechanism is named if the noise amounts to a larger share of the observed motion."""

    # Time.

    long_wait: float = 20
    """A provisional result is given first if the fit is expected to take this many seconds."""
    preview_above_samples: float = 1e7
    """A movie with more samples gets a preview."""
    preview_samples: float = 2e6
    """The preview is made from this many samples."""
