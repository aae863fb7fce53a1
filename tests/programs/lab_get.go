// One GET with Go's net/http, for `h2tap probe --tls --client`. It prints the response's headers.
//
// usage: lab_get URL
package main

import (
	"io"
	"log"
	"net/http"
	"os"
)

func main() {
	response, err := http.Get(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	if _, err := io.Copy(io.Discard, response.Body); err != nil {
		log.Fatal(err)
	}
	if err := response.Header.Write(os.Stdout); err != nil || response.StatusCode != 200 {
		log.Fatal(response.Status, err)
	}
}
