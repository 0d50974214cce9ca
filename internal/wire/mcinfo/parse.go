package mcinfo

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
)

// ErrEncrypted is wrapped by the error for a body with an encrypted element.
var ErrEncrypted = errors.New("the content is encrypted")

// maxNamespaceBytes bounds how much a body can grow when it is passed on, since
// Marshal may declare a namespace anew on each element of an extension.
const maxNamespaceBytes = 16 << 10

// Parse reads a body. Elements are known by local name, in any order, with
// their values wrapped or bare. An empty element counts as absent. Of repeated
// elements the first counts, except that a true flag outweighs a false one,
// and that every non-acknowledged-user is kept.
func Parse(data []byte) (Info, error) {
	var info Info
	if err := info.parse(data); err != nil {
		return Info{}, fmt.Errorf("mcptt-info: %w", err)
	}
	// The MCOP client puts alert-ind in every INVITE. On its own, as in a
	// MESSAGE, false does cancel an alert (12.1).
	if info.Alert == False && info.Emergency == Absent && (info.SessionType != "" || info.ImminentPeril != Absent) {
		info.Alert = Absent
	}
	if strings.Replace(string(info.ReleaseReason), "SAKKE", "SAKE", 1) == string(AuthenticationFailed) {
		info.ReleaseReason = AuthenticationFailed
	}
	return info, nil
}

func (i *Info) parse(data []byte) error {
	root, err := xmltree.Parse(data)
	if err != nil {
		return err
	}
	if root.Name != "mcpttinfo" {
		return root.Errorf("the root element is not mcpttinfo")
	}
	r := reader{params: i.params(), anyExt: i.anyExt(), rootSpace: root.Space}
	for _, params := range root.All("mcptt-Params") {
		r.children(params, &i.Extensions.Params, &i.Extensions.AnyExt)
	}
	r.children(root, &i.Extensions.Root, &i.Extensions.RootAnyExt)
	if r.err == nil && r.namespaceBytes > maxNamespaceBytes {
		return fmt.Errorf("the namespaces of its extensions exceed the limit of %d bytes", maxNamespaceBytes)
	}
	return r.err
}

type reader struct {
	params         paramFields
	anyExt         anyExtFields
	rootSpace      string
	namespaceBytes int
	err            error // the first
}

// children reads mcpttinfo or mcptt-Params. Outside anyExt the schema has no
// room for an unknown element of its own namespace, so that is ignored (F.1.3).
func (r *reader) children(parent *xmltree.Element, foreign, anyExt *[]*xmltree.Element) {
	for _, e := range parent.Children {
		if e.Name == "anyExt" {
			for _, ext := range e.Children {
				if !r.take(ext) {
					*anyExt = append(*anyExt, r.keep(ext))
				}
			}
		} else if !r.take(e) && !r.isOwn(e) {
			*foreign = append(*foreign, r.keep(e))
		}
	}
}

// take reads an element that Info knows, wherever it stands, so that a second
// calling user or token cannot travel on as an extension.
func (r *reader) take(e *xmltree.Element) bool {
	for _, fields := range [...][]field{r.params[:], r.anyExt[:]} {
		for _, f := range fields {
			if f.name == e.Name {
				if r.err == nil {
					r.err = f.read(e)
				}
				return true
			}
		}
	}
	return e.Name == "MKFC-GKTPs" || e.Name == "mcptt-Params"
}

func (r *reader) isOwn(e *xmltree.Element) bool {
	return e.Space == namespace || e.Space == "" || e.Space == r.rootSpace
}

// keep makes an element fit for another document, restoring the namespace
// where the sender lost it.
func (r *reader) keep(e *xmltree.Element) *xmltree.Element {
	if r.isOwn(e) {
		e.Space = namespace
		for _, child := range e.Children {
			r.keep(child)
		}
		r.detach(e)
		return e
	}
	return r.keepForeign(e)
}

func (r *reader) keepForeign(e *xmltree.Element) *xmltree.Element {
	r.namespaceBytes += len(e.Space)
	for _, child := range e.Children {
		r.keepForeign(child)
	}
	r.detach(e)
	return e
}

func (r *reader) detach(e *xmltree.Element) {
	e.Line = 0
	for _, attr := range e.Attrs {
		r.namespaceBytes += len(attr.Space)
	}
}

func (f field) read(e *xmltree.Element) error {
	if strings.EqualFold(e.Attr("type"), "Encrypted") || e.Child("EncryptedData") != nil {
		return at(e, ErrEncrypted)
	}
	// The schema allows any of the wrappers in any element.
	for _, w := range []wrapper{asURI, asString, asBoolean} {
		if inner := e.Child(string(w)); inner.Value() != "" {
			e.Text = inner.Text
			break
		}
	}
	flag, isFlag := f.value.(*Flag)
	if open := f.value.text() == "" || isFlag && *flag == False; !open || e.Value() == "" {
		return nil
	}
	return f.value.read(e)
}
