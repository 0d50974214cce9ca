package interop

import (
	"encoding/xml"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

// record returns a capture file with all that passes the filter while during runs.
func record(t *testing.T, filter string, during func()) (file string) {
	t.Helper()
	dumpcap := testkit.Program(t, "dumpcap")
	if out, err := exec.Command(dumpcap, "-i", "lo", "-L").CombinedOutput(); err != nil {
		testkit.Missing(t, "dumpcap may not capture on lo: "+string(out))
	}
	ip := rig.Loopback(t)
	marker, captured := rig.Socket(t, ip), new(rig.Log)
	cmd := exec.Command(dumpcap, "-q", "-i", "lo", "-B", "32", "-w", "-", "-f", filter+" or (udp and host "+ip+")")
	cmd.Stdout = captured
	process := rig.Run(t, cmd)
	mark := func(text string) {
		rig.Eventually(t, func() error {
			_, err := marker.WriteToUDPAddrPort([]byte(text), rig.AddrOf(marker))
			rig.Must(t, err)
			if !strings.Contains(captured.String(), text) {
				return fmt.Errorf("%q was not captured", text)
			}
			return nil
		})
	}
	mark("the capture begins")
	during()
	mark("the capture ends")
	rig.Must(t, cmd.Process.Signal(syscall.SIGINT))
	process.Wait(t)
	file = filepath.Join(t.TempDir(), "call.pcapng")
	rig.Must(t, os.WriteFile(file, []byte(captured.String()), 0o600))
	return file
}

// node is a packet, protocol or field as tshark reads it.
type node struct {
	Name     string `xml:"name,attr"`
	Label    string `xml:"showname,attr"`
	Show     string `xml:"show,attr"`
	Hex      string `xml:"value,attr"`
	At       int    `xml:"pos,attr"`
	Size     int    `xml:"size,attr"`
	Children []node `xml:",any"`
}

func (n node) all(name string) (found []node) {
	if n.Name == name {
		found = append(found, n)
	}
	for _, child := range n.Children {
		found = append(found, child.all(name)...)
	}
	return found
}

// show returns the values of the named fields, leaving out those that are absent.
func (n node) show(names ...string) string {
	var values []string
	for _, name := range names {
		for _, field := range n.all(name) {
			values = append(values, field.Show)
		}
	}
	return strings.Join(values, " ")
}

// decode reads the packets that pass a display filter as one protocol, whatever
// their ports. A malformed mark or a warning on any of them fails the test.
func decode(t *testing.T, file, filter, protocol string, options ...string) []node {
	t.Helper()
	args := append([]string{"-n", "-r", file, "-T", "pdml", "-Y", filter, "-d", "udp.port==1-65535," + protocol}, options...)
	out, err := exec.Command(testkit.Program(t, "tshark"), args...).Output()
	rig.Must(t, err)
	var root node
	rig.Must(t, xml.Unmarshal(out, &root))
	for _, packet := range root.Children {
		for _, layer := range packet.Children {
			for _, expert := range layer.all("_ws.expert") {
				if layer.Name != "tcp" && !strings.Contains(expert.Label, "(Chat/") && !strings.Contains(expert.Label, "(Note/") {
					t.Errorf("packet %s: %s: %s", packet.show("frame.number"), layer.Name, expert.Label)
				}
			}
		}
		if len(packet.all("_ws.malformed")) > 0 || len(packet.all(protocol)) == 0 {
			t.Errorf("packet %s is not well-formed %s: %s", packet.show("frame.number"), protocol, packet.show("frame.protocols"))
		}
	}
	return root.Children
}
