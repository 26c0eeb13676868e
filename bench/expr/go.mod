module fingerpost/bench/expr

go 1.26.8

require (
	fingerpost v0.0.0
	github.com/expr-lang/expr v1.18.2
)

require (
	github.com/dlclark/regexp2/v2 v2.13.3 // indirect
	golang.org/x/net v0.64.0 // indirect
	golang.org/x/text v0.44.0 // indirect
)

replace fingerpost => ../..
