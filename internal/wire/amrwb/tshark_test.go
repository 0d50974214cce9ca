package amrwb

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
)

// tshark knows the size of each frame type, and complains of missing or
// superfluous data and of padding that is not zero.
func TestTsharkReadsBothPackings(t *testing.T) {
	const rtpHeader = "80 61 00 01 00 00 01 40 00 00 00 07"
	for packing, encoding := range map[Packing]string{BandwidthEfficient: "RFC 3267 BW-efficient", OctetAligned: "RFC 3267 octet aligned"} {
		var dump, want bytes.Buffer
		for _, kind := range frameTypes() {
			fmt.Fprintf(&dump, "0000 %s % x\n", rtpHeader, AppendPayload(nil, packing, frameOf(kind, 0xFF)))
			fmt.Fprintf(&want, "15\t0\t%d\t1\t\n", kind)
		}
		fmt.Fprintf(&dump, "0000 %s % x\n", rtpHeader, AppendPayload(nil, packing, frameOf(2, 0xFF), frameOf(9, 0xFF), frameOf(8, 0xFF)))
		want.WriteString("15\t1,1,0\t2,9,8\t1,1,1\t\n")

		capture := testkit.Pipe(t, dump.Bytes(), "text2pcap", "-q", "-u", "5000,5002", "-", "-")
		got := testkit.Pipe(t, capture, "tshark", "-r", "-", "-d", "udp.port==5002,rtp", "-d", "rtp.pt==97,amr",
			"-o", "amr.mode:Wideband AMR", "-o", "amr.encoding.version:"+encoding, "-T", "fields",
			"-e", "amr.wb.cmr", "-e", "amr.toc.f", "-e", "amr.wb.toc.ft", "-e", "amr.toc.q", "-e", "_ws.expert.message")
		// Later versions spell out flags, and remark on correct padding.
		read := strings.NewReplacer("True", "1", "False", "0", "Padding bits correct", "").Replace(string(got))
		if read != want.String() {
			t.Errorf("%v: tshark read\n%swant\n%s", packing, read, &want)
		}
	}
}
