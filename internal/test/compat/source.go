package compat

import (
	"encoding/json"
	"go/ast"
	"go/constant"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

const module = "fingerpost/"

// source is the packages of a tree, as the compiler sees them.
type source struct {
	t        testing.TB
	listed   map[string]listedPackage
	importer types.Importer
}

type listedPackage struct {
	ImportPath, Name, Dir, Export string
	GoFiles                       []string
}

func loadSource(t testing.TB, root string) source {
	s := source{t: t, listed: map[string]listedPackage{}}
	// With the test's own -race the build cache has all the packages already.
	output := testkit.Run(t, root, "go", "list", "-buildvcs=false", "-pgo=off", "-race="+strconv.FormatBool(testkit.Race), "-deps", "-export",
		"-json=ImportPath,Name,Dir,Export,GoFiles", "./...")
	for decoder := json.NewDecoder(strings.NewReader(output)); decoder.More(); {
		var p listedPackage
		testkit.Must(t, decoder.Decode(&p))
		s.listed[p.ImportPath] = p
	}
	s.importer = importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(s.listed[path].Export)
	})
	return s
}

func (s source) load(p listedPackage) *types.Package {
	loaded, err := s.importer.Import(p.ImportPath)
	testkit.Must(s.t, err)
	return loaded
}

// public returns the packages that other programs can import.
func (s source) public() (packages []*types.Package) {
	for _, p := range s.listed {
		if strings.HasPrefix(p.ImportPath, module) && !strings.Contains(p.ImportPath, "/internal/") && p.Name != "main" && len(p.GoFiles) > 0 {
			packages = append(packages, s.load(p))
		}
	}
	return packages
}

// internal finds a package by its name, because its folder differs between releases.
func (s source) internal(name string) listedPackage {
	for _, p := range s.listed {
		if strings.HasPrefix(p.ImportPath, module+"internal/") && path.Base(p.ImportPath) == name {
			return p
		}
	}
	s.t.Fatalf("the tree has no internal package %s", name)
	return listedPackage{}
}

func (s source) configuration() types.Type {
	return s.load(s.internal("config")).Scope().Lookup("Config").Type()
}

// routePatterns returns each constant expression of the admin package that looks like a route.
func (s source) routePatterns() (patterns []string) {
	admin, positions := s.internal("admin"), token.NewFileSet()
	var files []*ast.File
	for _, name := range admin.GoFiles {
		file, err := parser.ParseFile(positions, filepath.Join(admin.Dir, name), nil, 0)
		testkit.Must(s.t, err)
		files = append(files, file)
	}
	info := &types.Info{Types: map[ast.Expr]types.TypeAndValue{}}
	_, err := (&types.Config{Importer: s.importer}).Check(admin.ImportPath, positions, files, info)
	testkit.Must(s.t, err)
	for _, expression := range info.Types {
		if v := expression.Value; v != nil && v.Kind() == constant.String && routePattern.MatchString(constant.StringVal(v)) {
			patterns = append(patterns, constant.StringVal(v))
		}
	}
	return patterns
}
