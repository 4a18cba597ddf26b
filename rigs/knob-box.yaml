# Any box with eight knobs and some buttons:
#   concat-server serve --config rigs/knob-box.yaml --monitor
# Turn a knob, read its number in the terminal, and put that number below.
version: 1

midi:
  # Every port is opened. To open only yours, give part of its name from `concat-server devices`:
  # inputs: [nanoKONTROL]

  # A knob waits until it reaches the sounding value, so nothing jumps after a preset swap.
  pickup: true
  # Only the maps below act, whatever else the box sends on CC 20 to 24.
  default_ccs: false

  map:
    # Knobs
    - {cc: 16, to: grain_length}
    - {cc: 17, to: fit}
    - {cc: 18, to: polyphony}
    - {cc: 19, to: pitch_shift, range: [-12, 12]}  # Its centre is exactly 0.
    - {cc: 20, to: attack}
    - {cc: 21, to: variety}
    - {cc: 22, to: mix}
    - {cc: 23, to: output_gain, range: [-60, 0]}  # Never above unity.

    # Buttons that send 127 when pressed and 0 when let go. For a pad, write `note:` for `cc:`.
    - {cc: 41, to: freeze, toggle: true}
    - {cc: 42, to: reset}
    - {cc: 43, to: preset/previous}
    - {cc: 44, to: preset/next}
    - {cc: 45, to: record, toggle: true}

    # An endless encoder. If it jumps or runs backwards, see the other codings in docs/reference/midi.md.
    # - {cc: 24, relative: twos_complement, to: input_gain}
