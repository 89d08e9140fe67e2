"""A gateway loop: python examples/gateway.py udp://127.0.0.1:5800 [SECONDS]

Receive with `cmccodec receive udp://127.0.0.1:5800 --view`. The synthetic board needs no hardware.
"""

import sys

import cmccodec
from cmccodec.gateway import BoardSource, Sender

address, seconds = sys.argv[1], float(sys.argv[2]) if sys.argv[2:] else 60

board = BoardSource("synthetic", eeg=["C3"], emg=["9"])  # By electrode name, or by row.
profile = cmccodec.Profile.paper(eeg=["C3"], emg=["forearm"], eeg_rate=250, emg_rate=250, segment=2)

with board, Sender(profile, address, device="left-arm") as sender:
    for eeg, emg in board.blocks():  # Samples that the board dropped are NaN.
        n_left = round((seconds - sender.stats.seconds) * 250)
        sender.push(eeg=eeg[:, :n_left], emg=emg[:, :n_left], tie=board.tie)  # With their time.
        if eeg.shape[1] >= n_left:
            break

print(f"sent {sender.stats.frames} frames, at a payload CR of {sender.stats.cr_payload:.0f}")
