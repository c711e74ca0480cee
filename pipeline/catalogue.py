"""Every kind of problem, by its code. Codes are public, and keep their meaning."""

from typing import NamedTuple


class Kind(NamedTuple):
    seen: str
    cause: str  # the likely one
    remedy: str
    leaves_out: bool = False  # the channels that it names take no part in the estimate


CATALOGUE = {
    # The settings
    "aliased-sector": Kind(
        "directions are unambiguous only in a sector, and a source outside it is reported inside",
        "The elements are spaced above half a wavelength",
        "Move the sector with --sector-centre, or the elements closer together",
    ),
    "ambiguous-geometry": Kind(
        "some directions of the search look alike, so a source may be reported at the wrong one",
        "The elements are spaced above half a wavelength, or both sides of a plane are searched",
        "Check the geometry's unit and the frequency, then narrow --elevation, or move the "
        "elements closer together",
    ),
    "one-sided": Kind(
        "only one side of the array is searched, and a source on the other is mirrored into it",
        "The elements lie too nearly in one plane to tell its sides apart",
        "Give an --elevation on the sources' side, or move an element out of the plane",
    ),
    "small-aperture": Kind(
        "the elements are too few wavelengths apart to tell directions",
        "A unit is probably wrong: metres given as wavelengths, or MHz or kHz as Hz",
        "Give metres (a line's with --spacing-m or --positions-m, a circle's with --circle-m, any "
        "array's with --geometry), frequencies in Hz, and check --speed",
    ),
    "large-aperture": Kind(
        "the elements are many wavelengths apart, and the signals fit no wave that takes time to "
        "cross them",
        "A unit is probably wrong, as with millimetres or centimetres given as metres; or else the "
        "only source is exactly broadside",
        "Give positions in metres, frequencies in Hz, and check --speed",
    ),
    "low-band": Kind(
        "the band lies in the lowest thousandth of what the samples hold",
        "It is probably in kHz or MHz",
        "Give --band and --frequency in Hz",
    ),
    "unused-frame": Kind(
        "--frame has no effect",
        "This stream is not wideband",
        "Leave it out",
    ),
    "response-frequency": Kind(
        "the measured response is used far from its frequency, so the angles may be wrong",
        "The receiver was retuned, or the response is that of another band",
        "Measure it at this frequency with `doastream calibrate --sweep`, or keep --band within it",
    ),
    # The input as a whole
    "file-order": Kind(
        "the numbered files are in text order, with 10 before 2",
        "A wildcard sorts them so, and the channels then do not match the positions",
        "List them by number, as the shell does for mic{1..12}.wav",
    ),
    "column-order": Kind(
        "the columns' titles are numbered out of order, and were taken as they stand",
        "The logger wrote them in another order than that of the positions",
        "Give their order with --select",
    ),
    "covariance-input": Kind(
        "the input is a square Hermitian matrix, so the counts, levels and errors will be wrong",
        "It is probably a covariance, and not samples",
        "Give --covariance with the number of snapshots that it is the mean of",
    ),
    # A station that moves
    "no-place": Kind(
        "the station's place is unknown or stale, so records go without one",
        "The GPS has no fix or cannot be reached, or the navigation does not cover this time",
        "Check the receiver and gpsd, or that the times of --navigation are those of the input",
    ),
    "no-heading": Kind(
        "the station's heading is unknown, so records go without bearings",
        "There is no compass, and the course says nothing at a standstill, or comes late in a turn",
        "Keep moving, or add a compass. If the array never turns, give --heading",
    ),
    "unknown-side": Kind(
        "a bearing is taken to be ahead of the array, and may be the mirror image of one behind it",
        "A line or an upright plane cannot tell its sides apart until it turns",
        "Turn by 20° or more while the source is heard, or use a circle",
    ),
    # The samples of a window
    "clipping": Kind(
        "the samples are clipped, which bends angles and adds false sources",
        "The gain is too high for the converter or the file's format",
        "Lower the gain",
    ),
    "overdrive": Kind(
        "the receiver reports that it is overdriven",
        "Its gain is too high for the strongest signal",
        "Lower the gain",
    ),
    "zero-gain": Kind(
        "every tuner's gain is 0 dB, so only very strong signals are heard",
        "The receiver's configuration was left at its default",
        "Set the gain in the receiver: for Heimdall, adpis_gains_init in daq_chain_config.ini",
    ),
    "wrong-rate": Kind(
        "samples arrive at another rate than rx_rate says, so times and frequencies are wrong",
        "The flowgraph decimates or resamples, or else the radio keeps overflowing",
        "Give the true rate with --sample-rate",
    ),
    "dc-offset": Kind(
        "the samples hold a constant that can pass for a source",
        "It is probably the receiver's DC offset",
        "Give --remove-dc, unless your source is at exactly the centre frequency",
    ),
    "invalid-covariance": Kind(
        "left out matrices that are not Hermitian, have negative powers, or are mostly NaN",
        "They were damaged, or flagged, or their noise was taken out",
        "Check what wrote them, and give plain means of x·xᴴ",
    ),
    "invalid-samples": Kind(
        "left out snapshots that hold NaN or infinity",
        "Values are missing, or overflowed, or the sample type is wrong",
        "Check what wrote them, and --format",
    ),
    "dead-channel": Kind(
        "left out dead channels",
        "A sensor or its cable has failed, or nothing is connected to that input",
        "Mend it, or leave it out with --select",
        leaves_out=True,
    ),
    "out-of-band": Kind(
        "the band is outside the samples, so the windows are empty",
        "The receiver was tuned away from it",
        "Tune it back, or move --band",
    ),
    "too-many-channels": Kind(
        "more than 64 channels are occupied, so only the strongest are followed",
        "The band is crowded, or the receiver is overloaded and fills it with distortion",
        "Scan a part of it with --band, or lower the gain",
    ),
    "clutter": Kind(
        "brief detections turn up in scattered directions, so tracks are slow to form and may be "
        "false",
        "The noise is impulsive, as from sparks or a switching supply, or it is oversampled",
        "Remove the interference, lengthen --window, or give the signal's --band. If the bursts "
        "are your sources, give --confirm-windows 1",
    ),
    "unresolved-source": Kind(
        "a weak signal lies under a far stronger one from nearly its direction, and has no bearing",
        "It is a second transmitter, or else distortion or a reflection of the first",
        "Calibrate the array, or wait for the stronger one to pause",
    ),
    "uncertified": Kind(
        "the solver keeps stopping before it has proved its answer, so a source may be missed",
        "The array is very many wavelengths wide, or the signals fit no few plane waves",
        "Check the geometry's unit and --speed, then narrow --band or --elevation",
    ),
    "too-near": Kind(
        "a source is nearer than the least distance searched, so it may be split or misplaced",
        "--range begins too far out",
        "Lower the first distance of --range",
    ),
    "too-slow": Kind(
        "left out a wave that crosses the array more slowly than any speed searched",
        "It is another kind of wave, such as a surface wave or sound in air",
        "Lower the first speed of --speed",
    ),
    "too-fast": Kind(
        "left out a wave that crosses the array faster than any speed searched",
        "It arrives steeply, or it is noise that the channels share",
        "Raise the second speed of --speed",
    ),
    "unknown-speed": Kind(
        "a wave crosses the array far faster than sound in air, so it reads as from overhead",
        "No speed was given, and it probably travels through the ground or through water",
        "Give its --speed, or measure it with --speed LO:HI. For sound in air, give --speed 343",
    ),
    # The array's response
    "ambiguous-direction": Kind(
        "a signal fits several directions alike, and only one of them is given",
        "It is narrow, like a whistle, and lies above where the spacing is half a wavelength; or "
        "dead channels have left only a plane of the array",
        "Say where it is, with --sector-centre on a line or --elevation on another array; move "
        "the elements closer together; or mend the channels",
    ),
    "no-direction": Kind(
        "a strong signal fits no direction, so any angles given are not to be trusted",
        "The channels' phases are unknown, their order or positions are wrong, the source is too "
        "near, it has too many echoes for so few elements, or too few channels are left",
        "Check the order and the geometry, then measure the phases with `doastream calibrate`",
    ),
    "channel-order": Kind(
        "the channels fit a wave only in another order",
        "Cables or files are swapped",
        "Put them in the order of the positions, or reorder them with --select",
    ),
    "near-source": Kind(
        "the wavefront is curved, so the angle differs along the array",
        "The source is too near for an array this large",
        "Give --range, move it further away, or keep a smaller part of the array with --select",
    ),
    "coherence-lost": Kind(
        "channels that were coherent no longer are, or their phases wander",
        "The receivers share no clock or oscillator, or one has slipped samples",
        "Check the shared clock, then synchronise and calibrate again",
    ),
    "inverted-channel": Kind(
        "left out channels of inverted polarity",
        "A sensor's two wires are swapped",
        "Swap them back, or give it a phase of 180° in --calibration",
        leaves_out=True,
    ),
    "unrelated-channel": Kind(
        "left out channels that do not receive what the others do",
        "Such a channel only hisses, or carries playback or a processed mix",
        "Mend it, or leave it out with --select",
        leaves_out=True,
    ),
}
