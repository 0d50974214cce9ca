package serial

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestWorkRunsInOrderPastAPanic(t *testing.T) {
	var got []string
	q := &Queue{OnPanic: func(err error) { got = append(got, strings.Split(err.Error(), "\n")[0]) }}
	q.Do(func() { got = append(got, "a") })
	q.Do(func() { panic("b") })
	q.Wait(func() { got = append(got, "c") })
	if want := []string{"a", "panic: b", "c"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestATimerThatFiredBeforeItWasSetAgainDoesNotRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var q Queue
		var timer Timer
		ran := make(chan string, 2)
		q.Do(func() {
			timer.Set(&q, time.Second, func() { ran <- "old" })
			time.Sleep(2 * time.Second)
			timer.Set(&q, time.Second, func() { ran <- "new" })
		})
		if got := <-ran; got != "new" {
			t.Errorf("the %s function ran", got)
		}
	})
}
