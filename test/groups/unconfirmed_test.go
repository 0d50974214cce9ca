package groups

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/handset"
	"github.com/mcptt/mcptt/test/rig"
)

// play sends frames at the pace of speech.
func play(t *testing.T, call *client.Call, frames []client.Frame) {
	t.Helper()
	rig.Must(t, call.Play(rig.Context(t), iter.Seq2[client.Frame, error](func(yield func(client.Frame, error) bool) {
		for _, frame := range frames {
			if !yield(frame, nil) {
				return
			}
		}
	})))
}

// hear returns the numbers that rig.Frames gave to what a handset hears, up to the last of them.
func hear(media *handset.Media, frames []client.Frame) (heard []int) {
	for !slices.Contains(heard, len(frames)-1) {
		packet := media.Voice.Await(fmt.Sprint("speech after ", heard), func(p []byte) bool { return len(p) > 20 })
		heard = append(heard, slices.IndexFunc(frames, func(f client.Frame) bool { return bytes.HasSuffix(packet, f[1:]) }))
	}
	return heard
}

func span(from, to int) (numbers []int) {
	for i := from; i < to; i++ {
		numbers = append(numbers, i)
	}
	return numbers
}

func TestAutomaticAnswerIsVouchedFor_10_1_1_4_2_On183Step4(t *testing.T) {
	s := crewOf("ann", "ben").start(t)
	ann, ben := s.handset("ann"), s.handset("ben")
	caller := ann.Call(crew)[0]
	rig.Equal(t, "P-Answer-State", caller.OK.Header("P-Answer-State"), "Unconfirmed")
	caller.Media.Press().Reach(ben.Answer().Media)

	focus := handset.Dial(t, "tcp", s.Participating.Addr().String())
	invite := focus.Send(focus.Terminate(ben.User, rig.ID("far"), string(rig.Group("far")), handset.NewMedia(t)))
	rig.Equal(t, "P-Answer-State", focus.Provisional(invite, 183).Header("P-Answer-State"), "Unconfirmed")
}

func TestCallerWhoSpeaksAtOnceLosesNoFrame_10_1_1_4_2_On183Step7(t *testing.T) {
	for _, then := range []string{"talks on", "releases", "hangs up"} {
		for _, implicit := range []bool{true, false} {
			t.Run(fmt.Sprint(then, ", implicit=", implicit), func(t *testing.T) {
				s := crewOf("ann", "ben").start(t, "--media-buffer", "20s")
				ann, ben, frames := s.client("ann"), s.handset("ben"), rig.Frames(1, 60)
				call, invite := s.call(ann, client.CallOptions{RequestFloor: implicit}), ben.Ring()
				rig.Must(t, call.Press(rig.Context(t)))
				play(t, call, frames[:50])
				if then != "talks on" {
					frames = frames[:50]
					call.Release()
				}
				if then == "hangs up" {
					s.hangUp(call)
				}
				callee := s.answer(ben, invite)
				if then == "talks on" {
					play(t, call, frames[50:])
					call.Release()
				}
				rig.Equal(t, "frames", fmt.Sprint(hear(callee.Media, frames)), fmt.Sprint(span(0, len(frames))))
				rig.Holds(t, string(callee.Media.AwaitFloor(handset.FloorTaken)), rig.ID("ann"))
				if then == "hangs up" {
					callee.Serve("BYE")
				} else {
					callee.Media.AwaitFloor(handset.FloorIdle)
					callee.Media.Press()
				}
			})
		}
	}
}

func TestFullBufferLosesOnlyItsOldestSpeech_10_1_1_4_2_On183Step7(t *testing.T) {
	s := crewOf("ann", "ben").start(t, "--media-buffer", "1s")
	ann, ben, frames := s.client("ann"), s.handset("ben"), rig.Frames(1, 200)
	call, invite := s.call(ann, client.CallOptions{RequestFloor: true}), ben.Ring()
	play(t, call, frames[:100])
	callee := s.answer(ben, invite)
	play(t, call, frames[100:])
	heard := hear(callee.Media, frames)
	if heard[0] < 40 || heard[0] > 100 {
		t.Errorf("the first frame heard is %d, want about 50", heard[0])
	}
	rig.Equal(t, "frames", fmt.Sprint(heard), fmt.Sprint(span(heard[0], len(frames))))
}

func TestCallerAnsweredOnTrustIsReleasedIfNobodyComes_6_3_8_1(t *testing.T) {
	for _, refuses := range []bool{true, false} {
		t.Run(fmt.Sprint("refuses=", refuses), func(t *testing.T) {
			s := crewOf("ann", "ben").start(t, "--ring-time", "2s")
			ann, ben := s.client("ann"), s.handset("ben")
			call, invite := s.call(ann, client.CallOptions{RequestFloor: true}), ben.Ring()
			rig.Say(t, call, rig.Frames(1, 10))
			if refuses {
				ben.Reply(invite, 486)
			} else {
				ben.Cancelled(invite)
			}
			rig.Ends(t, "not answered", ann)
			s.AwaitMetric(t, "mcptt_calls", 0)
		})
	}
}

func TestSpeechThatNobodyComesForIsDroppedWithItsCall_6_3_8_1(t *testing.T) {
	s := crewOf("ann", "ben").start(t, "--media-buffer", "500ms", "--ring-time", "1h")
	ann, ben := s.client("ann"), s.handset("ben")
	call, invite := s.call(ann, client.CallOptions{RequestFloor: true}), ben.Ring()
	play(t, call, rig.Frames(1, 10))
	s.hangUp(call)
	ben.Cancelled(invite)
	s.AwaitMetric(t, "mcptt_calls", 0)
}

func TestCallerWaitsWithoutABufferOrAnAutomaticAnswer_10_1_1_4_2_On200(t *testing.T) {
	for mode, buffer := range map[string]string{"automatic": "0", "manual": "5s"} {
		t.Run(mode, func(t *testing.T) {
			s := crewOf("ann", "ben").start(t, "--media-buffer", buffer)
			ann, ben := s.handset("ann"), s.handset("ben")
			ben.Do(ben.Authorise(mode), 200)
			invite, media := s.invite(ann)
			ringing := ben.Ring()
			unanswered(t, ann)
			s.answer(ben, ringing)
			rig.Equal(t, "P-Answer-State", ann.Establish(invite, media).OK.Header("P-Answer-State"), "")
		})
	}
}
