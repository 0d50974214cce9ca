#!/bin/sh
# Remakes the clips. Needs espeak-ng, and an ffmpeg with the AMR-WB encoder
# (Debian: espeak-ng ffmpeg libavcodec-extra).
set -eu
cd "$(dirname "$0")"

clip() {
	espeak-ng -z -v "$2" --stdout "$3" |
		ffmpeg -loglevel error -y -i - -ar 16000 -ac 1 -c:a libvo_amrwbenc -b:a 12650 -f amr "$1"
}

clip call.awb en-us "Engine one, radio check"
clip reply.awb en-us+f3 "Reading you loud and clear"
