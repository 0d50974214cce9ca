package document

import (
	"math/big"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// ruleset evaluates a common-policy <ruleset> (RFC 4745) for a list of users.
// A set of users is a bit for each, so that a rule for every member of the
// largest group stays cheap.
type ruleset struct {
	reader   *reader
	users    int
	index    map[string]int
	everyone *big.Int
	domains  map[string]*big.Int
	rules    []rule
}

type rule struct {
	element *xmltree.Element
	matches *big.Int
}

func (r *reader) ruleset(parent *xmltree.Element, users []string) *ruleset {
	s := &ruleset{reader: r, users: len(users), index: map[string]int{}, everyone: new(big.Int), domains: map[string]*big.Int{}}
	for i, user := range users {
		s.index[user] = i
		s.everyone.SetBit(s.everyone, i, 1)
		domain := ident.Group(user).Domain()
		if s.domains[domain] == nil {
			s.domains[domain] = new(big.Int)
		}
		s.domains[domain].SetBit(s.domains[domain], i, 1)
	}
	for _, e := range find(parent, "ruleset", "rule") {
		if len(find(e, "actions")) > 0 {
			s.rules = append(s.rules, rule{e, s.matching(e)})
		}
	}
	return s
}

// grantees tells for each user whether any matching rule grants an action: a
// false takes nothing away (RFC 4745 10.2).
func (s *ruleset) grantees(action string) []bool {
	set := new(big.Int)
	for _, rule := range s.rules {
		if s.reader.boolean(s.reader.one(rule.element, "actions", action), false) {
			set.Or(set, rule.matches)
		}
	}
	granted := make([]bool, s.users)
	for i := range granted {
		granted[i] = set.Bit(i) == 1
	}
	return granted
}

// matching returns the users who meet all of a rule's conditions.
func (s *ruleset) matching(rule *xmltree.Element) *big.Int {
	set := s.everyone
	for _, conditions := range rule.All("conditions") {
		for _, condition := range conditions.Children {
			switch condition.Name {
			case "is-list-member":
			case "identity":
				set = new(big.Int).And(set, s.identity(condition))
			default:
				// RFC 4745 7: a condition that is not supported is false.
				s.reader.warn(condition.Errorf("this condition is not supported, so its rule grants nothing"))
				return new(big.Int)
			}
		}
	}
	return set
}

// identity returns the users whom any child of an <identity> names (RFC 4745 7.1).
func (s *ruleset) identity(e *xmltree.Element) *big.Int {
	set := new(big.Int)
	for _, one := range e.All("one") {
		s.setUser(set, one, 1)
	}
	for _, many := range e.All("many") {
		set.Or(set, s.many(many))
	}
	return set
}

func (s *ruleset) many(e *xmltree.Element) *big.Int {
	set := new(big.Int).Set(s.everyone)
	if e.Attr("domain") != "" {
		set.And(set, s.inDomain(e))
	}
	for _, except := range e.All("except") {
		if except.Attr("domain") != "" {
			set.AndNot(set, s.inDomain(except))
		}
		if except.Attr("id") != "" || except.Attr("domain") == "" {
			s.setUser(set, except, 0)
		}
	}
	return set
}

func (s *ruleset) setUser(set *big.Int, e *xmltree.Element, bit uint) {
	if i, listed := s.index[s.reader.userID(e, "id: ", e.Attr("id"))]; listed {
		set.SetBit(set, i, bit)
	}
}

func (s *ruleset) inDomain(e *xmltree.Element) *big.Int {
	if set := s.domains[strings.ToLower(e.Attr("domain"))]; set != nil {
		return set
	}
	return new(big.Int)
}
