package mcinfo

import "github.com/mcptt/mcptt/internal/wire/xmltree"

// Marshal writes a body in the order of the schema, with wrapped values.
func (i Info) Marshal() []byte {
	ext, paramFields, anyExtFields := i.Extensions, i.params(), i.anyExt()
	params := append(elements(paramFields[:]), ext.Params...)
	params = appendAnyExt(params, append(elements(anyExtFields[:]), ext.AnyExt...))
	top := append([]*xmltree.Element{parent("mcptt-Params", params)}, ext.Root...)
	return xmltree.Marshal(parent("mcpttinfo", appendAnyExt(top, ext.RootAnyExt)))
}

func elements(fields []field) []*xmltree.Element {
	var list []*xmltree.Element
	for _, f := range fields {
		if repeated, ok := f.value.(users); ok {
			for _, user := range *repeated.p {
				list = append(list, f.element(string(user)))
			}
		} else if text := f.value.text(); text != "" {
			list = append(list, f.element(text))
		}
	}
	return list
}

func (f field) element(text string) *xmltree.Element {
	e := &xmltree.Element{Space: namespace, Name: f.name}
	if f.wrapper == plain {
		e.Text = text
	} else {
		e.Attrs = []xmltree.Attr{{Name: "type", Value: "Normal"}} // F.1.3, 2 a
		e.Children = []*xmltree.Element{{Space: namespace, Name: string(f.wrapper), Text: text}}
	}
	return e
}

func appendAnyExt(list, children []*xmltree.Element) []*xmltree.Element {
	if len(children) == 0 {
		return list
	}
	return append(list, parent("anyExt", children))
}

func parent(name string, children []*xmltree.Element) *xmltree.Element {
	return &xmltree.Element{Space: namespace, Name: name, Children: children}
}
