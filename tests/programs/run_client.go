// Fetches a URL with the default client, for `h2tap run`.
package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
)

func main() {
	response, err := http.Get(os.Args[1])
	if err == nil {
		_, err = io.Copy(io.Discard, response.Body)
	}
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(response.StatusCode, response.Proto)
}
