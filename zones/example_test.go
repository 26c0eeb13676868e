package zones_test

import (
	"fmt"
	"log"

	"fingerpost/zones"
)

func Example() {
	zone, err := zones.Load("ucdn.example.com", "testdata/ucdn.example.com.zone")
	if err != nil {
		log.Fatal(err)
	}
	question, _ := zones.ParseName("Logo.Images.ucdn.example.com")
	var result zones.Result
	zone.Lookup(&result, question, zones.TypeA)
	for _, set := range result.Answer {
		fmt.Println(set.Text()[0])
	}
	// Output:
	// logo.images.ucdn.example.com.	3600	IN	CNAME	www.ucdn.example.com.
	// www.ucdn.example.com.	3600	IN	A	192.0.2.80
}
