//go:build unix

package mikeysakke

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os/exec"
	"strconv"
	"syscall"
	"testing"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/mikey"
)

func compileWolfSSL(t testing.TB) string {
	return testkit.CompileC(t, "testdata/wolfssl.c", "wolfssl/options.h", "wolfssl")
}

func wolfSSL(program string, rounds int, message []byte, from, to *KeySet) (key []byte, nanoseconds float64, err error) {
	m, args := must(mikey.Parse(message)), []string{strconv.Itoa(rounds)}
	for _, b := range [][]byte{to.Issuer.Z, from.Issuer.KPAK, to.UID, to.RSK, m.SAKKE, from.UID, from.SSK, m.Covered, m.Signature} {
		args = append(args, hex.EncodeToString(b))
	}
	out, err := exec.Command(program, args...).CombinedOutput()
	if err != nil {
		return nil, 0, fmt.Errorf("%w: %s", err, out)
	}
	_, err = fmt.Sscanf(string(out), "%x %f", &key, &nanoseconds)
	return key, nanoseconds, err
}

func TestWolfSSLAcceptsOurKeysAndMessages(t *testing.T) {
	t.Parallel()
	program, w := compileWolfSSL(t), world()
	for _, purpose := range []keys.Purpose{keys.GMK, keys.PCK, keys.CSK} {
		key := keys.New(purpose)
		message := w.seal(key, now)
		if got, _, err := wolfSSL(program, 1, message, w.alice, w.bob); err != nil || !bytes.Equal(got, key.Secret[:]) {
			t.Fatalf("wolfSSL found another key, or: %v", err)
		}
		message[5] ^= 1
		if _, _, err := wolfSSL(program, 1, message, w.alice, w.bob); err == nil {
			t.Fatal("wolfSSL accepted an altered message")
		}
	}
}

func TestTsharkReadsOurMessage(t *testing.T) {
	t.Parallel()
	run := func(input []byte, name string, args ...string) []byte {
		command := exec.CommandContext(t.Context(), testkit.Program(t, name), args...)
		command.Stdin = bytes.NewReader(input)
		return must(command.Output())
	}
	key := keys.New(keys.GMK)
	capture := run(fmt.Appendf(nil, "0000 % x\n", world().seal(key, now)), "text2pcap", "-q", "-u", "2269,2269", "-", "-")
	args := []string{"-r", "-", "-T", "fields", "-E", "separator=|"}
	for _, field := range []string{"type", "csb_id", "rand.data", "id.role", "sp.encr_alg", "sakke.idscheme", "sakke.len", "ext.type", "sign.type", "sign.len"} {
		args = append(args, "-e", "mikey."+field)
	}
	want := fmt.Sprintf("26|0x%08x|%x|8,9,6,7|6|2|273|7|2|129|\n", uint32(key.ForUser(key.ID, bob)), key.Rand)
	if got := string(run(capture, "tshark", append(args, "-e", "_ws.malformed")...)); got != want {
		t.Errorf("tshark read %q, want %q", got, want)
	}
}

// cpuEach returns the CPU nanoseconds of one call, which a busy machine disturbs less than the clock's.
func cpuEach(b *testing.B, f func()) float64 {
	cpu := func() int64 {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			b.Fatal(err)
		}
		return usage.Utime.Nano() + usage.Stime.Nano()
	}
	start := cpu()
	for b.Loop() {
		f()
	}
	each := float64(cpu()-start) / float64(b.N)
	b.ReportMetric(each/1e6, "cpu-ms/op")
	return each
}

// BenchmarkOpen gives wolfSSL its keys and the recipient's point beforehand, in both cases.
func BenchmarkOpen(b *testing.B) {
	program, w := compileWolfSSL(b), world()
	message := w.seal(keys.New(keys.PCK), now)
	open := func(set *KeySet) {
		must(Ring{Sets: []*KeySet{set}, Certificates: []*Certificate{w.alice.Issuer}}.Open(message, keys.PCK, alice, nil, now))
	}
	beside := func(name string, f func()) {
		b.Run(name, func(b *testing.B) {
			ours := cpuEach(b, f)
			_, theirs, err := wolfSSL(program, b.N, message, w.alice, w.bob)
			if err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(theirs/1e6, "wolfSSL-cpu-ms/op")
			b.ReportMetric(ours/theirs, "ratio")
		})
	}
	beside("first", func() { open(must(NewKeySet(must(NewCertificate(w.bob.Issuer.Certificate)), w.bob.KeySet))) })
	for range 3 {
		open(w.bob)
	}
	beside("later", func() { open(w.bob) })
}

func BenchmarkSeal(b *testing.B) {
	w, key := world(), keys.New(keys.PCK)
	w.seal(key, now)
	b.Run("first", func(b *testing.B) {
		cpuEach(b, func() { must(Seal(key, w.alice, bob, must(NewCertificate(w.bob.Issuer.Certificate)), now, Options{})) })
	})
	b.Run("later", func(b *testing.B) { cpuEach(b, func() { w.seal(key, now) }) })
}

func BenchmarkIssue(b *testing.B) {
	kms := world().kms
	cpuEach(b, func() { must(kms.Issue(bob, 1)) })
}
