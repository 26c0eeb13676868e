package mel_test

import (
	"errors"
	"fmt"
	"log"

	"fingerpost/mel"
)

func Example() {
	program, err := mel.Compile(`req.h.user-agent *= '*Safari*' and resp.status == 200`)
	if err != nil {
		log.Fatal(err)
	}
	env, err := mel.Sample{Headers: []string{"User-Agent: Mobile Safari/605"}, Status: 200}.Env()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(program.Match(env))
	// Output: true <nil>
}

func ExampleProgram_Eval() {
	program, err := mel.Compile(`lower(remove_query(req.uri, 'session'))`)
	if err != nil {
		log.Fatal(err)
	}
	env, err := mel.Sample{URL: "https://video.example.com/Live/1.ts?session=42&rate=3"}.Env()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(program.Eval(env))
	// Output: /live/1.ts?rate=3 <nil>
}

func ExampleError() {
	_, err := mel.Compile(`req.h.age > 5`)
	if e, ok := errors.AsType[*mel.Error](err); ok {
		fmt.Println(e)
		fmt.Println(e.Excerpt())
	}
	// Output:
	// 1:11: ">" cannot compare a string with an integer; convert the string with integer()
	//     req.h.age > 5
	//               ^
}
