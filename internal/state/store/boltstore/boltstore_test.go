package boltstore

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/mcptt/mcptt/internal/state/store"
)

const childFile = "MCPTT_TEST_BOLT_CHILD"

// writeUntilKilled prints each key once its write is acknowledged.
func writeUntilKilled(t *testing.T, path string) {
	s, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	for writer := range 8 {
		go func() {
			for n := 0; ; n++ {
				key := fmt.Sprintf("%d/%d", writer, n)
				if s.Apply(t.Context(), store.Key(key), store.Change{Set: map[store.Field][]byte{"f": []byte(key)}}) != nil {
					os.Exit(1)
				}
				fmt.Println(key)
			}
		}()
	}
	_, _ = io.Copy(io.Discard, os.Stdin) // ends if the parent dies first
	os.Exit(1)
}

func TestAcknowledgedWritesSurviveAKill(t *testing.T) {
	if path := os.Getenv(childFile); path != "" {
		writeUntilKilled(t, path)
	}
	const enough = 300
	path := filepath.Join(t.TempDir(), "data", "state.db")
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), childFile+"="+path)
	if _, err := child.StdinPipe(); err != nil {
		t.Fatal(err)
	}
	stdout, err := child.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	var acknowledged []store.Ref
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		acknowledged = append(acknowledged, store.Ref{Key: store.Key(lines.Text()), Field: "f"})
		if len(acknowledged) == enough {
			refused(t, path, "in use by another process")
			_ = child.Process.Kill()
		}
	}
	if err := child.Wait(); len(acknowledged) < enough || child.ProcessState.Exited() {
		t.Fatalf("the child ended by itself after %d writes: %v", len(acknowledged), err)
	}

	s, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	values, err := s.Read(t.Context(), acknowledged)
	if err != nil {
		t.Fatal(err)
	}
	for i, ref := range acknowledged {
		if string(values[i]) != string(ref.Key) {
			t.Errorf("%s holds %q", ref.Key, values[i])
		}
	}
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("file: %v, %v", info, err)
	}
}

func refused(t *testing.T, path, cause string) {
	t.Helper()
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), path) {
		t.Errorf("got %v, want the path and %q", err, cause)
	}
}

func TestFilesThatAreNotOurs(t *testing.T) {
	for bucket, cause := range map[string]string{"meta": "newer mcptt wrote it in format 2", "other": "another program's"} {
		path := filepath.Join(t.TempDir(), "state.db")
		db, err := bolt.Open(path, 0o600, nil)
		if err != nil {
			t.Fatal(err)
		}
		err = db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucket([]byte(bucket))
			if err != nil {
				return err
			}
			return b.Put([]byte("format"), []byte("2"))
		})
		db.Close()
		if err != nil {
			t.Fatal(err)
		}
		refused(t, path, cause)
	}
	text := filepath.Join(t.TempDir(), "notes.txt")
	if err := os.WriteFile(text, []byte("some notes"), 0o600); err != nil {
		t.Fatal(err)
	}
	refused(t, text, "invalid database")
}
