package refusal

import (
	"go/ast"
	"go/parser"
	"go/token"
	"strconv"
	"testing"
)

// It reads the constants from the source, so that one which is in no table is found too.
func TestEveryWarningIsExplained(t *testing.T) {
	file, err := parser.ParseFile(token.NewFileSet(), "warning.go", nil, 0)
	if err != nil {
		t.Fatal(err)
	}
	declared := 0
	for node := range ast.Preorder(file) {
		spec, is := node.(*ast.ValueSpec)
		if !is || spec.Type == nil {
			continue
		}
		code, _ := strconv.Atoi(spec.Values[0].(*ast.BasicLit).Value)
		if e := byWarning[Warning(code)]; e.Meaning == "" || e.DecidedBy == "" {
			t.Errorf("warning %d, %s, has no explanation", code, spec.Names[0])
		}
		declared++
	}
	if declared != len(texts) || declared != len(byWarning) {
		t.Errorf("%d warnings have %d texts and %d explanations", declared, len(texts), len(byWarning))
	}
}

func TestExplainGoesByTheWarningAndThenTheStatus(t *testing.T) {
	if Explain(403, NotAMember) != byWarning[NotAMember] || Explain(403, 999) != byStatus[403] || Explain(499, 0).Meaning == "" {
		t.Error(Explain(403, NotAMember), Explain(403, 999), Explain(499, 0))
	}
}
