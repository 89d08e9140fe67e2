"""What makers' programs export as text or MAT: a module for each maker.

A reader returns None for a file that is not its own. All are tried before anything is guessed.
"""

from cmccodec.recordings._layouts import (
    biopac,
    biosppy,
    delsys,
    eeglab,
    emotiv,
    fieldtrip,
    labchart,
    mind_monitor,
    noraxon,
    openbci,
    opensignals,
    spike2,
    vicon,
)

TEXT_LAYOUTS = (
    labchart.read_text,
    biopac.read_text,
    spike2.read_text,
    vicon.read_text,
    opensignals.read_text,
    biosppy.read_text,
    noraxon.read_text,
    emotiv.read_text,
    mind_monitor.read_text,
    openbci.read_text,
    delsys.read_text,
)
MAT_LAYOUTS = (
    labchart.read_mat,
    biopac.read_mat,
    spike2.read_mat,
    noraxon.read_mat,
    fieldtrip.read_mat,
    eeglab.read_mat,
)
