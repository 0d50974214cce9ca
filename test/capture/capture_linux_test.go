package capture

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/demo"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/speech"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/gktp"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	pb "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/test/rig"
)

// secrets are octets by what they are.
type secrets map[string][]byte

// in returns those that the text has: as they are, in hex, in base64 at any offset, or as Go prints them.
func (s secrets) in(text []byte) (found []string) {
	for name, secret := range s {
		digits := hex.EncodeToString(secret)
		forms := []string{string(secret), digits, strings.ToUpper(digits), strings.Trim(fmt.Sprintf("%d", secret), "[]")}
		for skip := range 3 {
			whole := secret[skip : len(secret)-(len(secret)-skip)%3]
			forms = append(forms, base64.StdEncoding.EncodeToString(whole), base64.URLEncoding.EncodeToString(whole))
		}
		if slices.ContainsFunc(forms, func(form string) bool { return bytes.Contains(text, []byte(form)) }) {
			found = append(found, name)
		}
	}
	slices.Sort(found)
	return found
}

func (s secrets) addSpeech(name string, frame amrwb.Frame) {
	for _, packing := range []amrwb.Packing{amrwb.OctetAligned, amrwb.BandwidthEfficient} {
		if payload := amrwb.AppendPayload(nil, packing, frame); len(payload) > 20 { // the rest is silence
			s[fmt.Sprint(name, " in packing ", packing)] = payload[2:18]
		}
	}
}

func (s secrets) addKey(name string, key *keys.Key, sessions ...keys.Session) {
	s[name] = key.Secret[:]
	for _, session := range sessions {
		s[fmt.Sprint(name, "'s SRTP key ", session)], _ = key.Master(session, key.ID)
	}
}

var anyToken = regexp.MustCompile(`eyJ[\w-]{10,}\.eyJ`)

func TestDemoShowsNeitherSpeechNorTokens(t *testing.T) {
	if !isolated(t) {
		return
	}
	captured, out, said := tap(t), new(bytes.Buffer), secrets{}
	rig.Must(t, demo.Run(t.Context(), out))
	wire := captured()
	clips := slices.Concat(speech.Call(), speech.Reply())
	for i, frame := range clips {
		said.addSpeech(fmt.Sprint("frame ", i), frame)
	}
	rig.Holds(t, out.String(), "encrypted from end to end")
	if len(wire) < 3*len(bytes.Join(frames(clips), nil)) || len(said) < len(clips) {
		t.Fatalf("%d octets were captured, and %d frames are looked for", len(wire), len(said))
	}
	if found := said.in(wire); len(found) > 0 || anyToken.Match(wire) {
		t.Errorf("the capture has %q; a token: %v", found, anyToken.Match(wire))
	}
	for _, telltale := range []string{"SIP/2.0", "MCPT", "UserDecryptKey", "auth_token"} {
		rig.Equal(t, "the capture has "+telltale, bytes.Contains(wire, []byte(telltale)), false)
	}
}

func frames(clip []amrwb.Frame) (all [][]byte) {
	for _, frame := range clip {
		all = append(all, frame)
	}
	return all
}

// scene is a group call and a private call, with all that they left behind.
type scene struct {
	*rig.System
	data         string
	https        *http.Client
	secrets      secrets
	wire, events []byte
}

// play leaves SIP between the services plain, so that the capture shows what they know.
func play(t *testing.T, protected bool) *scene {
	captured, fleet := tap(t), rig.Fleet("ann", "ben")
	fleet.Groups[0].Protected = protected
	for i := range fleet.Users {
		fleet.Users[i].Rights = fleetxml.Rights{PrivateCall: true, PrivateCallParticipation: true, AutomaticCommencement: true}
	}
	s := &scene{data: testkit.MemoryDir(t), secrets: secrets{}}
	s.System = rig.Start(t, fleet, "--data", s.data)
	trust, err := up.Trust(s.data)
	rig.Must(t, err)
	s.https = &http.Client{Transport: &http.Transport{TLSClientConfig: trust}}
	configure := func(c *client.Config) {
		s.secrets["the token of "+c.Token[len(c.Token)-8:]] = []byte(c.Token[strings.LastIndex(c.Token, "."):])
		c.Log = slog.New(slog.NewJSONHandler(s.Logs, &slog.HandlerOptions{Level: slog.LevelDebug}))
		if root := "https://" + s.Addresses.HTTPS; protected {
			c.Servers, c.TLS, c.KMS, c.XCAPRoot, c.HTTPClient = s.Addresses.TLSServers(), trust, root, root+xcap.Root, s.https
		}
	}
	ann, ben := s.Access.SignOn(t, "ann", configure), s.Access.SignOn(t, "ben", configure)
	converse := func(mark byte, call *client.Call) {
		s.secrets.addSpeech(fmt.Sprint("speech ", mark), amrwb.Frame(rig.Frames(mark, 1)[0]))
		rig.Turn(t, call, mark, ben)
		rig.Must(t, call.Hangup(rig.Context(t)))
		rig.Ends(t, "", ann, ben)
	}
	converse(1, rig.Connect(t, ann, ben)[0])
	private, err := ann.CallUser(rig.Context(t), ben.User(), client.CallOptions{})
	rig.Must(t, err)
	rig.Connected(t, ben)
	converse(2, private)
	s.readEvents(t, 2)
	s.wire = captured()
	return s
}

// readEvents reads until so many calls have ended.
func (s *scene) readEvents(t *testing.T, calls int) {
	err := s.Feed("controlling").Watch(rig.Context(t), &pb.WatchEventsRequest{FromOldest: true}, func(res *pb.WatchEventsResponse) error {
		encoded, err := proto.Marshal(res)
		if s.events = append(s.events, encoded...); res.GetEvent().GetCall().GetAction() == pb.CallAction_CALL_ACTION_ENDED {
			if calls--; calls == 0 {
				return io.EOF
			}
		}
		return err
	})
	if !errors.Is(err, io.EOF) {
		t.Fatalf("%d calls have not been reported to end: %v", calls, err)
	}
}

// learnKeys finds every key, as only the owner of the data folder can.
func (s *scene) learnKeys(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(s.data, "kms.json"))
	rig.Must(t, err)
	authority, err := mikeysakke.ParseAuthority(text)
	rig.Must(t, err)
	var ring mikeysakke.Ring
	for _, name := range []string{"participating", "gms", "ann", "ben"} {
		set, err := authority.Issue(rig.ID(name), authority.Certificate().PeriodAt(time.Now()))
		rig.Must(t, err)
		s.secrets[name+"'s RSK"], ring.Sets = set.RSK[1:33], []*mikeysakke.KeySet{set}
	}
	for _, name := range []string{"ann", "ben"} {
		record, err := users.Records{Store: s.Store}.Get(t.Context(), rig.User(name))
		rig.Must(t, err)
		csk, err := keys.Unwrap(nil, record.GetClients()[0].GetCsk())
		rig.Must(t, err)
		s.secrets.addKey(name+"'s CSK", csk, keys.FloorControl)
	}
	for _, service := range []string{"participating", "gms-adapter"} {
		token, err := os.ReadFile(filepath.Join(s.data, "run", service+".token"))
		rig.Must(t, err)
		s.secrets["the token of "+service] = token[bytes.LastIndexByte(token, '.'):]
	}
	offered := regexp.MustCompile(`a=key-mgmt:mikey (\S+)`).FindSubmatch(s.wire)
	if offered == nil {
		t.Fatal("the capture has no key message")
	}
	message, err := base64.StdEncoding.DecodeString(string(offered[1]))
	rig.Must(t, err)
	pck, err := ring.Open(message, keys.PCK, rig.ID("ann"), nil, time.Now())
	rig.Must(t, err)
	s.secrets.addKey("the PCK", pck.Key, keys.FromInitiator, keys.FromReceiver)
	gmk, err := ring.Open(s.groupKeyMessage(t, "ben"), keys.GMK, rig.ID("gms"), nil, time.Now())
	rig.Must(t, err)
	s.secrets.addKey("the GMK", gmk.Key)
	s.secrets["ann's key under the GMK"], _ = gmk.Key.Master(keys.GroupMedia, gmk.Key.ForUser(gmk.Key.ID, rig.ID("ann")))
}

func (s *scene) groupKeyMessage(t *testing.T, name string) []byte {
	req, err := http.NewRequestWithContext(rig.Context(t), http.MethodGet, "https://"+s.Addresses.HTTPS+xcap.Root+xcap.KeySelector(rig.Crew).Path(), nil)
	rig.Must(t, err)
	req.Header.Set("Authorization", "Bearer "+s.Access.Token(t, name))
	res, err := s.https.Do(req)
	rig.Must(t, err)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	rig.Must(t, err)
	document, err := gktp.Parse(text)
	rig.Must(t, err)
	return document.GMKs[0].Message
}

func TestEncryptedCallsLeaveNoSpeechTokenOrKeyBehind(t *testing.T) {
	if !isolated(t) {
		return
	}
	s := play(t, true)
	s.learnKeys(t)
	_, metrics := rig.Get(t, s.Addresses.HTTP, "/metrics")
	for place, text := range map[string][]byte{"capture": s.wire, "log": []byte(s.Logs.String()), "event stream": s.events, "metrics page": []byte(metrics)} {
		if found := s.secrets.in(text); len(found) > 0 || anyToken.Match(text) || len(text) == 0 {
			t.Errorf("the %s of %d octets has %q; a token: %v", place, len(text), found, anyToken.Match(text))
		}
	}
}

// This shows that the search above can find something.
func TestPlainCallsShowTheirSpeechAndTokens(t *testing.T) {
	if !isolated(t) {
		return
	}
	s := play(t, false)
	found := strings.Join(s.secrets.in(s.wire), "\n")
	if !anyToken.Match(s.wire) || strings.Count(found, "the token of") != 2 {
		t.Errorf("of %q the capture has only %q", slices.Sorted(maps.Keys(s.secrets)), found)
	}
	rig.Holds(t, found, "speech 1", "speech 2")
	rig.Equal(t, "the capture has floor control", bytes.Contains(s.wire, []byte("MCPT")), true)
	rig.Equal(t, "secrets in the log and the events", len(s.secrets.in(append(s.events, s.Logs.String()...))), 0)
}
