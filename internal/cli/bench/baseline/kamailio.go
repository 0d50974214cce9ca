package baseline

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"
)

const callsPerSecond = 500

// proxy is a dialog-stateful proxy from one port to another. SIPp's own scenarios ignore Record-Route,
// so a dialog is found by its SIP identifiers.
const proxy = `#!KAMAILIO
debug=0
children=2
disable_tcp=yes
auto_aliases=no
listen=udp:127.0.0.1:%s
loadmodule "tm.so"
loadmodule "tmx.so"
loadmodule "sl.so"
loadmodule "rr.so"
loadmodule "pv.so"
loadmodule "maxfwd.so"
loadmodule "textops.so"
loadmodule "siputils.so"
loadmodule "dialog.so"
modparam("dialog", "dlg_match_mode", 2)
request_route {
	if (is_method("OPTIONS")) { sl_send_reply("200", "OK"); exit; }
	if (!mf_process_maxfwd_header("10")) { sl_send_reply("483", "Too Many Hops"); exit; }
	if (!is_method("ACK")) {
		if (t_precheck_trans()) { t_check_trans(); exit; }
		t_check_trans();
	}
	if (has_totag() && !is_known_dlg()) { sl_send_reply("481", "No Dialog"); exit; }
	if (!has_totag()) { record_route(); }
	dlg_manage();
	$du = "sip:127.0.0.1:%s";
	t_relay();
}
`

// Kamailio returns the seconds of CPU that Kamailio takes for one of so many calls from SIPp to SIPp.
func Kamailio(ctx context.Context, calls int) (float64, error) {
	sipp, noSIPp := Find("sipp")
	ports, noPorts := freePorts(3)
	if err := errors.Join(noSIPp, noPorts); err != nil {
		return 0, err
	}
	front, callee, caller := ports[0], ports[1], ports[2]
	loopback := []string{"-i", "127.0.0.1", "-ci", "127.0.0.1", "-mi", "127.0.0.1", "-bind_local", "-nostdin", "-buff_size", "4194304"}
	uas, err := Start("sipp", append(loopback, "-sn", "uas", "-p", callee)...)
	if err != nil {
		return 0, err
	}
	defer uas.Stop()
	config := filepath.Join(uas.cmd.Dir, "kamailio.cfg")
	if err := os.WriteFile(config, fmt.Appendf(nil, proxy, front, callee), 0o600); err != nil {
		return 0, err
	}
	kamailio, err := Start("kamailio", "-f", config, "-DD", "-E", "-m", "256", "-Y", uas.cmd.Dir)
	if err != nil {
		return 0, err
	}
	defer kamailio.Stop()
	if err := kamailio.awaitSIP(ctx, "127.0.0.1:"+front); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(calls/callsPerSecond)*time.Second+time.Minute)
	defer cancel()
	uac := exec.CommandContext(ctx, sipp, append(loopback, "-sn", "uac", "-p", caller, "-d", "100",
		"-recv_timeout", "10s", "-default_behaviors", "all,-abortunexp", //nolint:misspell // SIPp spells it so. A proxy with several processes may pass a 180 on after its 200
		"-r", strconv.Itoa(callsPerSecond), "-m", strconv.Itoa(calls), "127.0.0.1:"+front)...)
	uac.Dir = uas.cmd.Dir
	before := kamailio.CPU()
	if err := uac.Run(); err != nil {
		return 0, fmt.Errorf("not all of SIPp's calls through Kamailio succeeded: %w", err)
	}
	return (kamailio.CPU() - before) / float64(calls), nil
}

func (p *Program) awaitSIP(ctx context.Context, address string) error {
	conn, err := net.Dial("udp4", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	return p.await(ctx, conn, fmt.Sprintf("OPTIONS sip:%[1]s SIP/2.0\r\nVia: SIP/2.0/UDP %[2]s;branch=z9hG4bK1\r\nFrom: <sip:%[2]s>;tag=1\r\n"+
		"To: <sip:%[1]s>\r\nCall-ID: ready\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n", address, conn.LocalAddr()))
}
