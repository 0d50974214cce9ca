package handset

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
)

// regroupOptions is the settings of "mcptt client regroup".
type regroupOptions struct {
	preconfigured string
	groups, users []string
	remove        bool
}

func regroupCommand(o *options) *cobra.Command {
	var r regroupOptions
	cmd := &cobra.Command{
		Use: "regroup USER URI", Short: "Bring groups or users together under a new group ID, or undo that", Args: command.Args(2),
		Example: "  mcptt client regroup dispatch flood --preconfigured spare --group north --group south\n  mcptt client regroup dispatch flood --remove",
		RunE:    func(cmd *cobra.Command, args []string) error { return r.run(cmd, o, args[0], args[1]) },
	}
	flags := cmd.Flags()
	flags.StringVar(&r.preconfigured, "preconfigured", "", "`group` whose settings the regroup takes")
	flags.StringSliceVar(&r.groups, "group", nil, "`groups` to bring together")
	flags.StringSliceVar(&r.users, "user", nil, "`users` to bring together")
	flags.BoolVar(&r.remove, "remove", false, "remove the regroup, which ends its call")
	return cmd
}

func (r *regroupOptions) check() error {
	switch {
	case r.remove && (r.preconfigured != "" || len(r.groups)+len(r.users) > 0):
		return errors.New("--remove takes no --preconfigured, --group or --user")
	case r.remove:
	case r.preconfigured == "":
		return errors.New("give --preconfigured, the group whose settings the regroup takes, or --remove")
	case (len(r.groups) == 0) == (len(r.users) == 0):
		return errors.New("give either --group or --user")
	}
	return nil
}

func (r *regroupOptions) run(cmd *cobra.Command, o *options, user, name string) error {
	if err := r.check(); err != nil {
		return err
	}
	h, err := o.signOn(cmd, user, nil)
	if err != nil {
		return err
	}
	defer h.signOff()
	ctx, stop := context.WithTimeout(cmd.Context(), answerTime)
	defer stop()
	id, verb := h.names.Expand(name), "create"
	if r.remove {
		verb, err = "remove", h.RemoveRegroup(ctx, id)
	} else {
		err = h.CreateRegroup(ctx, client.Regroup{ID: id, Preconfigured: h.names.Expand(r.preconfigured), Groups: h.expand(r.groups), Users: h.expand(r.users)})
	}
	if err == nil {
		h.say("%s: the regroup is %sd", id, verb)
	}
	return failureTo(verb+" "+id, err)
}

func (h *handset) reportRegroup(event client.Event) {
	switch e := event.(type) {
	case client.RegroupCreated:
		parts := strings.Join(slices.Concat(e.Groups, e.Users), ", ")
		h.say("%s: the regroup is created%s%s%s", e.ID, optional(" by ", e.By), optional(" from ", parts), optional(", with the settings of ", e.Preconfigured))
	case client.RegroupRemoved:
		h.say("%s: the regroup is removed%s", e.ID, optional(" by ", e.By))
	case client.Merged:
		h.sayOf(e.Call, "the call is merged into %s", e.TemporaryGroup)
	}
}
