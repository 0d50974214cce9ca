package statepb

// traceFixtures are what the files in testdata hold, as for fixtures.
func traceFixtures() map[string]Record {
	return map[string]Record{
		"traces": &Traces{Version: 1, Traces: []*Trace{{
			Id: "trace", User: "sip:ann@mc.example", Group: "sip:crew@mc.example", Call: "call", StartedBy: "operator",
			Start: 1_800_000_000_020, End: 1_800_000_000_021, After: 7, Recorders: []string{"controlling-1"}, Notices: []string{"full"}, Epoch: 1_800_000_000_022,
		}}},
		"sightings": &Sightings{Version: 1, Sightings: []*Sighting{{Message: []byte("message"), Sent: true, Twin: 23}}},
	}
}
