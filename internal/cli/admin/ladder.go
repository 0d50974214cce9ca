package admin

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	laneWidth = 16
	// maxLanes keeps a large group's ladder readable. Further clients then share a lane.
	maxLanes   = 6
	timeLayout = "15:04:05.000"
)

// ladder draws messages as lines of text. Whatever comes from the server passes through printable.
type ladder struct {
	lanes []*mcpttv1.TraceLane
	// full adds each message's text.
	full bool
}

func (l *ladder) column(lane *mcpttv1.TraceLane) int {
	return slices.IndexFunc(l.lanes, func(known *mcpttv1.TraceLane) bool { return known.GetId() == lane.GetId() })
}

// place returns the lane in which an end is drawn, and whether that is new.
func (l *ladder) place(end *mcpttv1.TraceLane) (lane *mcpttv1.TraceLane, added bool) {
	if lane = end; l.column(end) < 0 && len(l.lanes) >= maxLanes && end.GetKind() == mcpttv1.TraceLaneKind_TRACE_LANE_KIND_CLIENT {
		lane = &mcpttv1.TraceLane{Id: "others", Kind: end.GetKind(), Name: "other clients"}
	}
	if added = l.column(lane) < 0; added {
		l.lanes = append(l.lanes, lane)
		slices.SortStableFunc(l.lanes, func(a, b *mcpttv1.TraceLane) int { return cmp.Compare(a.GetKind(), b.GetKind()) })
	}
	return lane, added
}

func shortName(lane *mcpttv1.TraceLane) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(lane.GetName(), "sip:"), "@")
	return printable(name)
}

func (l *ladder) headings() (lines []string) {
	var names, replicas string
	cell := func(text string) string {
		if runes := []rune(text); len(runes) >= laneWidth { // replicas differ at their ends
			text = "~" + string(runes[len(runes)-laneWidth+2:])
		}
		return fmt.Sprintf("%-*s", laneWidth, text)
	}
	for _, lane := range l.lanes {
		names, replicas = names+cell(shortName(lane)), replicas+cell(printable(lane.GetReplica()))
	}
	margin := strings.Repeat(" ", len(timeLayout)+2)
	return []string{"", strings.TrimRight(margin+names, " "), strings.TrimRight(margin+replicas, " ")}
}

// rails returns the lanes' lines, with an arrow between two of them unless those are the same.
func (l *ladder) rails(from, to int) string {
	line := []byte(strings.TrimRight(strings.Repeat(fmt.Sprintf("%-*s", laneWidth, "|"), len(l.lanes)), " "))
	for i := min(from, to)*laneWidth + 1; i < max(from, to)*laneWidth; i++ {
		line[i] = '-'
	}
	if from < to {
		line[to*laneWidth-1] = '>'
	} else if from > to {
		line[to*laneWidth+1] = '<'
	}
	return string(line)
}

// draw returns a message's lines. The headings come first if it brings a new lane.
func (l *ladder) draw(m *mcpttv1.TraceMessage) (lines []string) {
	from, newFrom := l.place(m.GetFrom())
	to, newTo := l.place(m.GetTo())
	if newFrom || newTo {
		lines = l.headings()
	}
	summary := printable(m.GetSummary())
	if from != m.GetFrom() {
		summary += " from " + shortName(m.GetFrom())
	} else if to != m.GetTo() {
		summary += " to " + shortName(m.GetTo())
	}
	lines = append(lines, m.GetTime().AsTime().Local().Format(timeLayout)+"  "+l.rails(l.column(from), l.column(to))+"  "+summary)
	margin := strings.Repeat(" ", len(timeLayout)+2)
	for _, line := range explanation(m.GetExplanation()) {
		lines = append(lines, margin+"! "+printable(line))
	}
	if l.full {
		for line := range strings.Lines(strings.TrimRight(m.GetText(), "\r\n")) {
			lines = append(lines, margin+"    "+printable(strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", " ")))
		}
	}
	return lines
}

func explanation(e *mcpttv1.TraceExplanation) (lines []string) {
	if e == nil {
		return nil
	}
	r := e.GetRefusal()
	lines = append(lines, e.GetMeaning())
	if r.GetWarning() != 0 {
		lines = append(lines, fmt.Sprintf("Warning:    %d %s", r.GetWarning(), r.GetWarningText()))
	}
	if r.GetReason() != "" {
		lines = append(lines, "Reason:     "+r.GetReason())
	}
	if clause := r.GetClause(); clause != "" {
		if clause[0] >= '0' && clause[0] <= '9' {
			clause = "TS 24.379 " + clause
		}
		lines = append(lines, "Clause:     "+clause)
	}
	return append(lines, "Decided by: "+e.GetDecidedBy())
}
