package fleet

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"
)

// facts are a message's values as text, by the names of their fields. What is not set is left out.
type facts map[string]string

const nameFact = "display name"

// factsOf goes by the message's descriptor, so that no field can change without being shown.
func factsOf(m proto.Message, except ...protoreflect.Name) facts {
	f := facts{}
	f.add("", m.ProtoReflect(), except)
	return f
}

func (f facts) add(prefix string, m protoreflect.Message, except []protoreflect.Name) {
	m.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		name := prefix + strings.ReplaceAll(string(field.Name()), "_", " ")
		switch {
		case slices.Contains(except, field.Name()):
		case field.IsList():
			f.addList(name, field, value.List())
		case field.Message() != nil:
			if d, ok := value.Message().Interface().(*durationpb.Duration); ok {
				f[name] = d.AsDuration().String()
			} else if name == "permissions" {
				f.add("right: ", value.Message(), nil)
			} else {
				f.add(name+": ", value.Message(), nil)
			}
		case field.Enum() != nil:
			label := string(field.Enum().Values().ByNumber(value.Enum()).Name())
			f[name] = strings.ToLower(label[strings.LastIndex(label, "_")+1:])
		case field.Kind() == protoreflect.BoolKind:
			f[name] = "yes"
		case field.Kind() == protoreflect.StringKind:
			f[name] = strconv.Quote(value.String())
		default:
			f[name] = value.String()
		}
		return true
	})
}

func (f facts) addList(name string, field protoreflect.FieldDescriptor, list protoreflect.List) {
	var items []string
	for i := range list.Len() {
		if field.Message() != nil {
			f.add(fmt.Sprintf("%s %d: ", name, i+1), list.Get(i).Message(), nil)
		} else {
			items = append(items, list.Get(i).String())
		}
	}
	if len(items) > 0 {
		f[name] = strings.Join(items, " ")
	}
}

// described is users, groups or memberships, by the words that name each.
type described map[string]facts

// describe leaves out what only repeats another line: a profile's groups, and a member's name if the profile has it.
func (c *contents) describe() (users, groups, members described) {
	users, groups, members = described{}, described{}, described{}
	for id, user := range c.users {
		users["user "+id] = factsOf(user.UserProfile, "id", "group_ids")
	}
	for id, group := range c.groups {
		groups["group "+id] = factsOf(group.Group.Group, "id", "members")
		for _, member := range group.GetMembers() {
			f := factsOf(member, "user_id")
			if f[nameFact] == users["user "+member.GetUserId()][nameFact] {
				delete(f, nameFact)
			}
			members["member "+member.GetUserId()+" of "+id] = f
		}
	}
	return users, groups, members
}

func printList(out io.Writer, c *contents) {
	users, groups, members := c.describe()
	all := []described{users, groups, members}
	if c.configuration != nil {
		all = append(all, described{"service configuration": factsOf(c.configuration.ServiceConfiguration)})
	}
	for _, things := range all {
		for _, thing := range slices.Sorted(maps.Keys(things)) {
			fmt.Fprintln(out, thing)
			for _, name := range slices.Sorted(maps.Keys(things[thing])) {
				fmt.Fprintf(out, "    %s = %s\n", name, things[thing][name])
			}
		}
	}
}

func printChanges(out io.Writer, before, after *contents) {
	oldUsers, oldGroups, oldMembers := before.describe()
	users, groups, members := after.describe()
	fmt.Fprintf(out, "Users: %s. Groups: %s. Members: %s.\n",
		printDifferences(out, oldUsers, users), printDifferences(out, oldGroups, groups), printDifferences(out, oldMembers, members))
}

// printDifferences returns a summary of what it has printed.
func printDifferences(out io.Writer, before, after described) string {
	var added, changed, removed int
	for _, thing := range keysOfBoth(before, after) {
		switch old, next := before[thing], after[thing]; {
		case old == nil:
			added++
			fmt.Fprintln(out, strings.TrimSpace("+ "+thing+" "+next[nameFact]))
		case next == nil:
			removed++
			fmt.Fprintln(out, strings.TrimSpace("- "+thing+" "+old[nameFact]))
		case !maps.Equal(old, next):
			changed++
			fmt.Fprintln(out, "~", thing)
			for _, name := range keysOfBoth(old, next) {
				if old[name] != next[name] {
					fmt.Fprintf(out, "    %s: %s -> %s\n", name, shown(old[name], next[name]), shown(next[name], old[name]))
				}
			}
		}
	}
	return fmt.Sprintf("%d added, %d changed, %d removed", added, changed, removed)
}

// shown spells out a value that is not set, in the terms of the other one.
func shown(value, other string) string {
	switch {
	case value != "":
		return value
	case other == "yes":
		return "no"
	}
	return "none"
}

func keysOfBoth[M ~map[string]V, V facts | string](a, b M) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(keys)
	return slices.Compact(keys)
}
