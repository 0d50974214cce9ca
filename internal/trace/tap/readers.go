package tap

import "fmt"

// MaxReaders is how many watches a replica serves at once. Each may hold a whole trace in memory.
const MaxReaders = 16

// ErrTooManyReaders means that another watch at this replica has to end first.
var ErrTooManyReaders = fmt.Errorf("the limit of %d watches of traces at one replica is reached", MaxReaders)

// Read runs a watch as one of the replica's readers, unless there are too many.
func (t *Tap) Read(watch func() error) error {
	for {
		n := t.readers.Load()
		if n >= MaxReaders {
			return ErrTooManyReaders
		}
		if t.readers.CompareAndSwap(n, n+1) {
			break
		}
	}
	defer t.readers.Add(-1)
	return watch()
}
