# Ableton Live on Windows, as an insert through Voicemeeter Banana.
# docs/reference/daws.md has Live's and Voicemeeter's side.
#   concat-server serve --config rigs/ableton-windows.yaml
version: 1

audio:
  backend: portaudio
  # Live is on Voicemeeter's main ASIO driver, and the server on its second.
  # `concat-server devices` shows how your version spells it.
  input: Voicemeeter AUX Virtual ASIO
  output: Voicemeeter AUX Virtual ASIO
  input_channels: [3, 4]   # Live's outputs 3/4, by bus B2. Its 1/2 are the main mix.
  output_channels: [1, 2]  # To Live's inputs 1/2, by bus B1

midi:
  # Windows has no virtual MIDI ports of its own; make one with loopMIDI.
  # Opening only that leaves your controllers free for Live.
  inputs: [loopMIDI]
  feedback: false  # On a looped port it would come straight back.
