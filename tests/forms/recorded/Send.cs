using var client = new HttpClient();
while (Console.ReadLine()?.Split('\t') is { } cells)
{
    using var form = new MultipartFormDataContent();
    try
    {
        foreach (var part in cells[1..].Chunk(4))
        {
            var content = Convert.FromBase64String(part[1]);
            if (part[2] == "-")
                form.Add(new StringContent(System.Text.Encoding.UTF8.GetString(content)), part[0]);
            else
                form.Add(new ByteArrayContent(content) { Headers = { ContentType = new(part[3]) } }, part[0], part[2]);
        }
    }
    catch (Exception error) when (error is ArgumentException or FormatException)
    {
        Console.Error.WriteLine($"{cells[0]}: {error.Message}");
        continue;
    }
    await client.PostAsync(cells[0], form);
}
