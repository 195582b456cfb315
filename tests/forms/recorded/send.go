package main

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"mime/multipart"
	"net/http"
	"os"
	"strings"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func main() {
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		cells := strings.Split(lines.Text(), "\t")
		var body bytes.Buffer
		form := multipart.NewWriter(&body)
		for part := cells[1:]; len(part) > 0; part = part[4:] {
			content := must(base64.StdEncoding.DecodeString(part[1]))
			if part[2] == "-" {
				must(must(form.CreateFormField(part[0])).Write(content))
			} else {
				must(must(form.CreateFormFile(part[0], part[2])).Write(content))
			}
		}
		form.Close()
		must(http.Post(cells[0], form.FormDataContentType(), &body)).Body.Close()
	}
}
